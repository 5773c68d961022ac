"""Seeded random problems: unbalanced, nested and crossed, with variances at and near zero."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import mixedcaic as mc
from lmm.runtime.arrays import Floats, Ints

_FAMILIES = ("gaussian", "poisson", "gaussian", "binomial")
_SLOPES = ("x1", "x2", "x3")
_DEVIATIONS = (0.0, 0.03, 0.3, 0.6, 1.0, 1.0)


@dataclass(frozen=True)
class Problem:
    """Data, and the model to fit to them. `frame` has the weights in w and the offset in o."""

    seed: int
    family: str
    formula: str
    reml: bool
    effects: int
    frame: pd.DataFrame

    @property
    def plain(self) -> bool:
        """Whether there are neither weights nor an offset."""
        return bool((self.frame["w"] == 1).all() and (self.frame["o"] == 0).all())

    def fit(self) -> mc.MixedModel:
        """Our fit."""
        if self.family == "gaussian":
            return mc.fit_lmer(self.formula, self.frame, reml=self.reml, weights="w", offset="o")
        return mc.fit_glmer(self.formula, self.frame, family=self.family, weights="w", offset="o")


def random_problem(seed: int) -> Problem:
    """The problem with this number."""
    rng, family = np.random.default_rng(seed), _FAMILIES[seed % len(_FAMILIES)]
    effects, groups = int(rng.choice([1, 1, 1, 2, 2, 2, 3, 4])), int(rng.integers(6, 26))
    g = _unbalanced(rng, groups, groups * (effects + int(rng.integers(2, 7))))
    n, others = g.size, int(rng.integers(3, 9))
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=_SLOPES)
    frame = frame.assign(g=g, h=rng.permutation(np.arange(n) % others), w=1.0, o=0.0)

    columns = np.column_stack([np.ones(n), frame[list(_SLOPES)]])[:, :effects]
    eta = 0.4 * frame["x1"].to_numpy() + (columns * _effects(rng, groups, effects)[g]).sum(axis=1)
    formula = f"y ~ x1 + ({' + '.join(['1', *_SLOPES][:effects])} | g)"
    if second := rng.choice(["", "", "h", "top"]):
        frame["top"] = g // 2
        eta += rng.choice(_DEVIATIONS) * rng.normal(size=groups + others)[frame[second]]
        formula += f" + (1 | {second})"
    if rng.random() < 0.25:
        frame["o"] = rng.normal(0, 0.5, n)
    if rng.random() < 0.25:
        frame["w"] = rng.lognormal(size=n) if family == "gaussian" else rng.integers(1, 6, n)
    frame["y"] = _response(rng, family, eta + frame["o"].to_numpy(), frame["w"].to_numpy())
    return Problem(seed, family, formula, bool(rng.random() < 0.7), effects, frame)


def _unbalanced(rng: np.random.Generator, groups: int, n: int) -> Ints:
    """Every group has a row, the first has no other, and the rest are shared unevenly."""
    chances = rng.dirichlet(np.full(groups - 1, rng.choice([0.7, 3.0])))
    return np.concatenate([np.arange(groups), 1 + rng.choice(groups - 1, n - groups, p=chances)])


def _effects(rng: np.random.Generator, groups: int, k: int) -> Floats:
    directions = rng.normal(size=(k, k)) + np.eye(k)
    directions /= np.linalg.norm(directions, axis=0)
    return np.asarray(rng.normal(size=(groups, k)) @ directions * rng.choice(_DEVIATIONS, k))


def _response(rng: np.random.Generator, family: str, eta: Floats, w: Floats) -> Floats:
    if family == "gaussian":
        return rng.normal(eta, rng.choice([0.1, 0.5, 1.0]) / np.sqrt(w))
    if family == "poisson":
        return np.array(rng.poisson(np.exp(eta + rng.choice([-0.5, 1.0, 3.0]))), float)
    return np.asarray(rng.binomial(w.astype(int), special.expit(eta)) / w)
