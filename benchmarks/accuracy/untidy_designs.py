"""Seeded designs as people have them, each with several spellings of one model.

Slopes are numbers and factors that vary within groups or only between them. Cells are empty, terms
are redundant, and the true covariance has any rank. `structured_problem` has terms such as `ar1()`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import mixedcaic as mc
from lmm.runtime.arrays import Floats

_NUMBERS = ("x", "z", "age", "dose")
_FACTORS = ("f", "arm")

# What may stand beside the main term.
_EXTRAS = (
    *[""] * 5,
    " + (1 | h)",
    " + (1 | top)",
    " + (1 | g:f)",
    " + (0 + I(1 + 2 * x) | g)",
    " + (0 + arm | h)",
    " + s(t, k = 5)",
    " + s(t, k = 5) + (1 | h)",
)


@dataclass(frozen=True)
class Untidy:
    """Data, and formulas that all give the same model. `frame` has the weights in w."""

    seed: int
    family: str
    reml: bool
    spellings: tuple[str, ...]
    frame: pd.DataFrame
    correlation: str | None = None
    dispformula: str | None = None

    def fit(self, formula: str) -> mc.MixedModel:
        """A fresh fit."""
        if self.family == "gaussian":
            side: dict[str, Any] = {
                "correlation": self.correlation,
                "dispformula": self.dispformula,
            }
            return mc.fit_lmer(formula, self.frame, reml=self.reml, weights="w", **side)
        return mc.fit_glmer(formula, self.frame, family=self.family)


def untidy_problem(seed: int, family: str = "gaussian") -> Untidy:
    """The problem with this number."""
    rng = np.random.default_rng([seed, len(family)])
    frame = _covariates(rng, rows_per_group=9 if family == "binomial" else 5)
    slopes = _slopes(rng, frame)
    columns = pd.get_dummies(frame[slopes], drop_first=True, dtype=float).assign(one=1.0).to_numpy()
    eta = 0.4 * frame["x"].to_numpy() + _random_part(rng, columns, frame["g"].to_numpy())
    extra = str(rng.choice(_EXTRAS))
    eta += rng.choice([0, 0.7]) * rng.normal(size=4)[frame["h"]] * ("| h" in extra)
    eta += rng.choice([0, 1.0]) * np.sin(5 * frame["t"].to_numpy()) * ("s(t" in extra)
    if rng.random() < 0.25 and family == "gaussian":
        frame["w"] = rng.lognormal(0, 0.7, len(frame))
    frame["y"] = _response(rng, family, eta, frame["w"].to_numpy())

    fixed = ["x", *(slope for slope in slopes if slope != "x" and rng.random() < 0.7)]
    if family == "gaussian" and rng.random() < 0.05:
        fixed = ["x", "factor(g)"]  # which absorbs the intercepts
    if any(slope in _FACTORS for slope in slopes) and rng.random() < 0.2:
        bars = [f"(1 | g) + {bar}" for bar in _bars(slopes, cell_means_only=True)]
    else:
        bars = _bars(slopes, cell_means_only=False)
    spellings = tuple(dict.fromkeys(f"y ~ {' + '.join(fixed)} + {bar}{extra}" for bar in bars))
    first = int(rng.integers(len(spellings)))
    return Untidy(seed, family, rng.random() < 0.6, spellings[first:] + spellings[:first], frame)


def structured_problem(seed: int, family: str = "gaussian") -> Untidy:
    """A problem with a structured term, whose true covariance need not have that structure."""
    rng = np.random.default_rng([seed, len(family), 1])
    frame = _covariates(rng, rows_per_group=12 if family == "binomial" else 7)
    n, k, g = len(frame), int(rng.integers(3, 6)), frame["g"].to_numpy()
    visit = frame.groupby("g").cumcount().to_numpy()
    time = (visit, rng.permutation(n), rng.permutation(n), g + visit % 2, g)[rng.integers(5)] % k
    frame["time"], frame["back"] = (np.array(list("abcde"))[at] for at in (time, k - 1 - time))
    kind, hom = rng.choice(["cs", "cs", "ar1", "ar1", "ar1", "diag"]), rng.random() < 0.5
    columns, effects = np.eye(k)[time], ["0 + time", "0 + back"]
    if kind != "ar1" and rng.random() < 0.25:
        columns, k = frame[["w", "x", "z"]].to_numpy(), 3
        effects = ["x + z", "z + x" if hom or kind == "diag" else "I(1000 * z) + I(x / 50)"]

    lags = np.abs(np.subtract.outer(range(k), range(k)))
    rho = rng.choice([-1, -0.5, 0, 0.5, 0.8, 1])
    R = rho**lags if kind == "ar1" else max(rho, -1 / (k - 1)) ** (lags > 0)
    sizes = rng.choice([0, 0.5, 0.5, 1, 1, 1]) * (1 if hom else rng.choice([0, 1, 1, 1, 2], k))
    variances, axes = np.linalg.eigh(R)
    b = rng.normal(size=(g.max() + 1, k)) * np.sqrt(np.abs(variances)) @ axes.T * sizes
    eta = 0.4 * frame["x"].to_numpy() + (columns * b[g]).sum(axis=1)
    eta += _random_part(rng, columns, g) * (rng.random() < 0.2)
    beside = [" + (1 | g)", " + (1 | g)", " + (0 + x | g)"] * ("time" in effects[0])
    extra = str(rng.choice([*_EXTRAS[:8], " + s(t, k = 5)", " + ar1(0 + time | h)", *beside]))
    eta += rng.choice([0, 0.7]) * rng.normal(size=4)[frame["h"]] * ("| h" in extra)
    if rng.random() < 0.25 and family == "gaussian":
        frame["w"] = rng.lognormal(0, 0.7, n)
    frame["y"] = _response(rng, family, eta, frame["w"].to_numpy())

    fixed = "x + factor(g)" if family == "gaussian" and rng.random() < 0.05 else "x"
    option = f"hom = {str(hom or kind == 'diag').upper()}"
    spellings = tuple(f"y ~ {fixed} + {kind}({own} | g, {option}){extra}" for own in effects)
    return Untidy(seed, family, rng.random() < 0.6, spellings, frame)


def _covariates(rng: np.random.Generator, rows_per_group: int) -> pd.DataFrame:
    """x, z and f vary within groups, some of which lack a level of f. The rest are between."""
    groups = int(rng.integers(8, 15))
    balanced = rng.random() < 0.3
    sizes = (
        np.full(groups, rows_per_group) if balanced else 2 + rng.poisson(rows_per_group - 2, groups)
    )
    g = np.repeat(np.arange(groups), sizes)
    n, levels = g.size, np.array(list("abc"))
    visit = np.arange(n) - np.repeat(sizes.cumsum() - sizes, sizes)
    f = (visit if balanced else rng.permutation(n)) % rng.integers(2, 4)
    return pd.DataFrame(
        {
            "g": g,
            "h": rng.permutation(n) % 4,
            "top": g // 3,
            "x": visit / 2 - 1 if balanced else rng.normal(size=n),
            "z": rng.uniform(0, 2, n),
            "t": rng.uniform(0, 1, n),
            "f": levels[f],
            "arm": levels[g % rng.integers(2, 4)],
            "age": rng.normal(size=groups)[g],
            "dose": np.array([0.5, 2.0])[rng.permutation(groups) % 2][g],
            "w": 1.0,
        }
    )


def _slopes(rng: np.random.Generator, frame: pd.DataFrame) -> list[str]:
    """One to three variables, which with the intercept give at most four independent columns."""
    while True:
        count = rng.choice([1, 1, 1, 2, 2, 3])
        slopes = [str(name) for name in rng.choice(_NUMBERS + _FACTORS * 2, count, replace=False)]
        if len(set(slopes)) < count:
            continue
        columns = pd.get_dummies(frame[slopes], drop_first=True, dtype=float).assign(one=1.0)
        if np.linalg.matrix_rank(columns.to_numpy()) == columns.shape[1] <= 4:
            return slopes


def _random_part(rng: np.random.Generator, columns: Floats, g: np.ndarray) -> Floats:
    """Effects whose covariance has rank one, so correlations of 1 or -1, or any other rank."""
    k = columns.shape[1]
    rank = rng.choice([1, k, k, rng.integers(0, k + 1)])
    root = rng.normal(size=(rank, k)) * rng.choice([0.4, 1.0]) / np.sqrt(max(rank, 1))
    return np.asarray((columns * (rng.normal(size=(g.max() + 1, rank)) @ root)[g]).sum(axis=1))


def _response(rng: np.random.Generator, family: str, eta: Floats, w: Floats) -> Floats:
    if family == "gaussian":
        return rng.normal(eta, rng.choice([0.3, 1.0]) / np.sqrt(w))
    if family == "poisson":
        return np.array(rng.poisson(np.exp(0.7 + 0.6 * eta)), float)
    return np.array(rng.binomial(1, special.expit(eta)), float)


def _bars(slopes: Sequence[str], *, cell_means_only: bool) -> list[str]:
    """One term in other orders, codings, reference levels and centres."""

    def bar(effects: Sequence[str], number: str, factor: str, intercept: int) -> str:
        spelled = [(factor if name in _FACTORS else number).format(name) for name in effects]
        return f"({intercept} + {' + '.join(spelled)} | g)"

    has_factor, backwards = any(name in _FACTORS for name in slopes), slopes[::-1]
    relevelled, shifted = 'relevel({}, "b")', "I({} - 7)"
    cell_means = [bar(slopes, "{}", "{}", 0), bar(backwards, shifted, relevelled, 0)] * has_factor
    if cell_means_only:
        return cell_means
    return [
        bar(slopes, "{}", "{}", 1),
        bar(backwards, "{}", relevelled, 1),
        bar(slopes, shifted, "C({}, contr.sum)", 1),
        *cell_means,
    ]
