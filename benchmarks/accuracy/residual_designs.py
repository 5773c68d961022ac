"""Untidy designs whose residuals are correlated, or have unequal variances, or are modelled so."""

from dataclasses import replace

import numpy as np

from benchmarks.accuracy.untidy_designs import Untidy, untidy_problem

CORRELATIONS = (
    "ar1(visit | g)",
    "ar1(I(2 * visit) | g)",
    "ar1(step | top)",
    "car1(t | g)",
    "arma(visit | g, q = 1)",
    "arma(step | top, p = 1, q = 1)",
    "arma(visit | g, p = 2)",
    "cs(1 | g)",
    "cs(1 | h)",
    "toep(I(visit %% 3) | g:I(visit %/% 3))",
    "us(I(visit %% 3) | g:I(visit %/% 3))",
    "exp(t + z | top)",
    "gau(t + z | g)",
    None,
    None,
)
DISPFORMULAS = ("~ arm", "~ x", "~ 0 + f", "~ arm + z", None, None, None, None)


def residual_problem(seed: int, family: str = "gaussian") -> Untidy:
    """The Gaussian problem with this number, with gaps in its times and its rows shuffled."""
    problem, rng = untidy_problem(seed, family), np.random.default_rng([seed, 1])
    frame = problem.frame.copy()
    steps = frame.assign(step=1 + (rng.random(len(frame)) < 0.2))
    frame["visit"], frame["step"] = (steps.groupby(g)["step"].cumsum() for g in ("g", "top"))
    series, rho = rng.normal(size=len(frame)), rng.choice([0, 0.5, 0.8, -0.4])
    for i in range(1, series.size):
        series[i] = rho * series[i - 1] + np.sqrt(1 - rho**2) * series[i]
    frame["y"] += rng.choice([0.5, 1.5]) * series * np.exp(rng.choice([0, 0.4]) * frame["x"])
    correlation = CORRELATIONS[seed % len(CORRELATIONS)]
    dispformula = DISPFORMULAS[rng.integers(len(DISPFORMULAS) if correlation else 4)]
    shuffled = frame.iloc[rng.permutation(len(frame))]
    return replace(problem, frame=shuffled, correlation=correlation, dispformula=dispformula)
