"""Seeded problems built to have rival optima: levels with unequal information, and outliers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

import mixedcaic as mc
from lmm.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Contest:
    """Data, and the model to fit to them. `frame` has the weights in w."""

    formula: str
    frame: pd.DataFrame
    family: str = "gaussian"
    reml: bool = True

    def fit(self) -> mc.MixedModel:
        """Our fit."""
        if self.family == "gaussian":
            return mc.fit_lmer(self.formula, self.frame, reml=self.reml, weights="w")
        return mc.fit_glmer(self.formula, self.frame, family=self.family, weights="w")


def doses(rng: Generator) -> Contest:
    """Twelve groups whose doses span a factor of 100. One on a low dose is an outlier."""
    g = np.arange(12).repeat(6)
    x = (np.geomspace(1, 100, 12)[g] * rng.uniform(0.4, 1, g.size)).round(2)
    y = rng.normal(size=12)[g] + rng.normal(size=g.size)
    low = x[g == 2]
    y[g == 2] += 6 * (low - low.mean()) / np.ptp(low) - 8
    return Contest("y ~ x + (x | g)", pd.DataFrame({"y": y.round(2), "x": x, "g": g, "w": 1.0}))


def sizes(rng: Generator) -> Contest:
    """A few large groups that agree, and small ones of which one does not."""
    large, small = rng.integers(2, 12), rng.integers(1, 15)
    g = _groups(np.append(rng.integers(20, 150, large), rng.integers(1, 4, small)))
    eta = _effects(rng, g, 0.3) + rng.uniform(3, 9) * (g == g.max())
    x = rng.normal(size=g.size) + rng.choice([0, 2]) * rng.normal(size=g.max() + 1)[g]
    return _gaussian(rng, "y ~ x + (1 | g)", eta, g=g, x=x)


def many_groups(rng: Generator) -> Contest:
    """Several hundred rows in 30 to 120 groups, with up to three outliers."""
    g = _groups(rng.integers(2, 13, rng.integers(30, 121)))
    x = _ranges(rng, g)
    eta = _effects(rng, g, 1) + _effects(rng, g, 1) * x / x.std()
    for _ in range(rng.integers(1, 4)):
        eta += 1.5 * _outlier(rng, g, x)
    return _gaussian(rng, "y ~ x + (x | g)", eta, g=g, x=x)


def three_effects(rng: Generator) -> Contest:
    """Two slopes, whose covariates' ranges both differ between groups."""
    g = _groups(rng.integers(4, 12, rng.integers(8, 25)))
    x, z = _ranges(rng, g), _ranges(rng, g)
    eta = _effects(rng, g, 1) + _outlier(rng, g, x) + rng.integers(2) * _outlier(rng, g, z)
    return _gaussian(rng, "y ~ x + z + (x + z | g)", eta, g=g, x=x, z=z)


def uncorrelated(rng: Generator) -> Contest:
    """An intercept and a slope, either of which can account for the outlier."""
    g, x, eta = _slopes(rng)
    return _gaussian(rng, "y ~ x + (x || g)", eta, g=g, x=x)


def two_factors(rng: Generator) -> Contest:
    """A second factor, crossed with the first or enclosing it."""
    g, x, eta = _slopes(rng)
    chances = rng.dirichlet(np.full(8, 0.6))
    h = g // 3 if rng.random() < 0.5 else rng.choice(8, g.size, p=chances)
    eta += _effects(rng, h, 1) + rng.uniform(0, 8) * (h == min(h, key=np.bincount(h).item))
    first = rng.choice(["1", "x", "x"])
    return _gaussian(rng, f"y ~ x + ({first} | g) + (1 | h)", eta, g=g, h=h, x=x)


def smooths(rng: Generator) -> Contest:
    """A slow wave with a ripple, which a smooth may follow or leave to the residuals."""
    n = rng.integers(50, 200)
    (x, z), g = rng.random((2, n)), rng.integers(6, size=n)
    ripple = rng.uniform(0.4, 1.3) * np.sin(2 * np.pi * rng.uniform(3, 7) * x)
    eta = rng.uniform(0, 3) * np.sin(np.pi * x) + ripple + _effects(rng, g, 1)
    rest = rng.choice(["", " + (1 | g)", " + s(z)"])
    return _gaussian(rng, f"y ~ s(x, k=20){rest}", eta, g=g, x=x, z=z)


def limited_rank(rng: Generator) -> Contest:
    """Three or four effects that all vary, held to one or two directions."""
    g = _groups(rng.integers(5, 12, rng.integers(8, 30)))
    x, z, v = _ranges(rng, g), *rng.normal(size=(2, g.size))
    eta = sum(_effects(rng, g, 1.5) * column for column in (1, x / x.std(), z, v))
    term = f"rr({rng.choice(['x + z', 'x + z + v'])} | g, d = {rng.integers(1, 3)})"
    eta += rng.integers(2) * _outlier(rng, g, x)
    return _gaussian(rng, f"y ~ x + {term}", eta, g=g, x=x, z=z, v=v)


def counts(rng: Generator) -> Contest:
    """Poisson responses, with exposures that differ between groups."""
    g, x, eta = _slopes(rng)
    w = rng.choice([1.0, 1.0, 20.0], g.max() + 1)[g]
    y = rng.poisson(np.exp(1 + np.clip(0.35 * eta, -4, 4))) * 1.0
    frame = pd.DataFrame({"y": y, "x": x / x.std(), "g": g, "w": w if rng.random() < 0.3 else 1.0})
    return Contest(f"y ~ x + ({rng.choice(['1 |', 'x |', 'x |', 'x ||'])} g)", frame, "poisson")


def binary(rng: Generator) -> Contest:
    """Binary responses, or proportions whose numbers of trials differ between groups."""
    g, x, eta = _slopes(rng, rows=20)
    w = rng.choice([1, 3, 40], g.max() + 1)[g] if rng.random() < 0.5 else np.ones_like(g)
    y = rng.binomial(w, special.expit(0.6 * eta)) / w
    frame = pd.DataFrame({"y": y, "x": x / x.std(), "g": g, "w": w})
    return Contest(f"y ~ x + ({rng.choice(['1 |', 'x |', 'x |', 'x ||'])} g)", frame, "binomial")


KINDS: tuple[Callable[[Generator], Contest], ...] = (
    doses,
    sizes,
    many_groups,
    three_effects,
    uncorrelated,
    two_factors,
    smooths,
    limited_rank,
    counts,
    binary,
)


def kind_of(seed: int) -> Callable[[Generator], Contest]:
    """The kinds take turns."""
    return KINDS[seed % len(KINDS)]


def contest(seed: int) -> Contest:
    """The problem with this number."""
    return kind_of(seed)(np.random.default_rng(seed))


def _groups(rows: Ints) -> Ints:
    return np.arange(rows.size).repeat(rows)


def _effects(rng: Generator, g: Ints, largest: float) -> Floats:
    deviation = largest * rng.choice([0.0, 0.3, 1.0])
    return np.asarray(rng.normal(0, deviation, g.max() + 1)[g])


def _ranges(rng: Generator, g: Ints) -> Floats:
    """A covariate whose range differs up to 300-fold between groups."""
    scales = rng.permutation(np.geomspace(1, rng.choice([10, 100, 300]), g.max() + 1))
    return np.asarray(scales[g] * rng.uniform(rng.choice([-1, 0, 0.4]), 1, g.size))


def _outlier(rng: Generator, g: Ints, x: Floats) -> Floats:
    """A shift and a tilt of one group, which is in the half with the smaller covariates."""
    order = np.argsort(np.bincount(g, np.abs(x)) / np.bincount(g))
    own = g == rng.choice(order[: order.size // 2])
    tilt = (x - x[own].mean()) / np.ptp(x[own])
    return np.asarray(own * (rng.uniform(-9, 9) + rng.uniform(-9, 9) * tilt))


def _slopes(rng: Generator, rows: int = 10) -> tuple[Ints, Floats, Floats]:
    g = _groups(rng.integers(3, rows + 1, rng.integers(8, 25)))
    x = _ranges(rng, g)
    return g, x, _effects(rng, g, 1) + _effects(rng, g, 1) * x / x.std() + _outlier(rng, g, x)


def _gaussian(rng: Generator, formula: str, eta: Floats, **columns: Floats | Ints) -> Contest:
    """A quarter of these have weights, and a third are fitted by maximum likelihood."""
    w = rng.lognormal(size=eta.size) if rng.random() < 1 / 4 else np.ones(eta.size)
    frame = pd.DataFrame({"y": rng.normal(eta, 1 / np.sqrt(w)), "w": w, **columns})
    return Contest(formula, frame, reml=bool(rng.random() > 1 / 3))
