"""The df under residual structures beside the true penalty, and how often the truth is chosen."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context

import numpy as np
import pandas as pd

import mixedcaic as mc
from lmm.model import fit_of
from lmm.runtime.arrays import Floats

_NEW_RESPONSES = 20


@dataclass(frozen=True)
class Structure:
    """A model of the residuals, and the values with which it is the truth."""

    correlation: str | None = None
    dispformula: str | None = None
    by_lag: tuple[float, ...] = ()
    slope: float = 0.0  # of log sigma, from the first time to the last

    def root(self, length: int) -> Floats:
        """That of a group's covariance."""
        t = np.arange(length)
        C = np.concatenate([[1], self.by_lag, np.zeros(length)])[np.abs(t[:, None] - t)]
        return np.asarray(np.exp(self.slope * (t / t[-1] - 0.5))[:, None] * np.linalg.cholesky(C))


_DECAYING = tuple(0.5 ** np.arange(1, 40))
STRUCTURES = {
    "independent": Structure(),
    "ar1, 0.5": Structure("ar1(t | g)", by_lag=_DECAYING),
    "ma1, 0.6": Structure("arma(t | g, q = 1)", by_lag=(0.6 / 1.36,)),
    "σ doubles": Structure(dispformula="~ t", slope=np.log(2)),
    "ar1, and σ doubles": Structure("ar1(t | g)", "~ t", _DECAYING, np.log(2)),
}

# The formula, and the numbers of groups and of times.
DESIGNS = {
    "(1\\|g), 40 × 6": ("y ~ t + (1|g)", 40, 6),
    "(1\\|g), 20 × 20": ("y ~ t + (1|g)", 20, 20),
    "none, 40 × 6": ("y ~ t", 40, 6),
}


def replicate(job: tuple[str, str, int]) -> tuple[float, float, bool, bool, bool]:
    """The true model's df and optimism, and whether the cAIC chooses it, warns, and the AIC does.

    The optimism is the log-likelihood of the data less that of new residuals on the same effects.
    The same difference under the true parameters has mean zero, and is taken off to cut the noise.
    """
    (formula, groups, length), truth = DESIGNS[job[0]], job[1]
    rng, (g, t) = np.random.default_rng(job[2]), np.divmod(np.arange(groups * length), length)
    mean = t / length + rng.normal(size=groups)[g] * ("|" in formula)
    z = rng.normal(size=(1 + _NEW_RESPONSES, groups, length))
    responses = mean + (z @ STRUCTURES[truth].root(length).T).reshape(len(z), -1)
    data = pd.DataFrame({"y": responses[0], "g": g, "t": t})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.ConvergenceWarning)
        models = {
            name: mc.fit_lmer(
                formula, data, correlation=own.correlation, dispformula=own.dispformula, reml=False
            )
            for name, own in STRUCTURES.items()
        }
    models = {name: model for name, model in models.items() if model.converged}
    if truth not in models:
        return np.nan, np.nan, False, False, False
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        table, fit = mc.compare(models), fit_of(models[truth])
    fits = (replace(fit, problem=fit.problem.with_values(y)) for y in responses)
    gains = np.array([own.conditional_loglik() for own in fits]) + (z**2).sum(axis=(1, 2)) / 2
    by_aic = min(models, key=lambda name: models[name].aic)
    warned = any(notice.category is mc.SelectionWarning for notice in notices)
    choices = table.index[0] == truth, warned, by_aic == truth
    return table.df[truth], gains[0] - gains[1:].mean(), *choices


def main() -> None:
    """Print a row for each design and truth."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    print("| Design | Truth | Mean df | True penalty | cAIC finds it | Warns | AIC finds it |")
    print("|---|---|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for design in DESIGNS:
            for truth in STRUCTURES:
                jobs = [(design, truth, seed) for seed in range(options.replicates)]
                df, penalty, *chosen = np.array([*pool.map(replicate, jobs, chunksize=20)]).T
                known = np.isfinite(df)
                error = penalty[known].std(ddof=1) / np.sqrt(known.sum())
                cells = [f"{df[known].mean():.1f}", f"{penalty[known].mean():.1f} ± {error:.1f}"]
                cells += [f"{share.mean():.0%}" for share in chosen]
                print(f"| {design} | {truth} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
