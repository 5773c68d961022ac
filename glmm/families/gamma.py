"""Positive measurements with a constant coefficient of variation."""

import math

import numpy as np
from scipy import special

from glmm.families.base import Rule
from glmm.families.gauss import SKEWED, gauss_rules, root_rules
from glmm.families.grids import Grid, positive_grid
from glmm.families.means import Measurements
from glmm.families.rows import Density, Dispersed, Normaliser, Row, Slopes, Sweep, times
from glmm.families.stirling import stirling_error
from lmm.engine.family import Given
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import inline

# The trapezoid rule in log y is exact to rounding with this step, out to a log density of -_TAIL.
_STEP, _TAIL = 0.15, 40.0


@inline
def _row(y: float, size: float, t: float, sigma: float) -> Row:
    """In terms of log(y / mu), which keeps its digits when sigma is small."""
    shape, excess = 1 / (sigma * sigma), min(math.log(y) - t, 600.0)
    surplus = math.expm1(excess)
    w = shape * (surplus + 1)
    return shape * (surplus - excess), shape * surplus, w, -w


def _sweep(
    sigma: float, y: Floats, t: Floats, weights: Floats, r: Floats, w: Floats, dw: Floats
) -> float:
    total = 0.0
    for i in range(y.size):
        value, r[i], w[i], dw[i] = times(weights[i], _row(y[i], 1.0, t[i], sigma))
        total += value
    return total


def _slopes(y: float, size: float, t: float, sigma: float) -> Slopes:
    value, r, w, _ = _row(y, size, t, sigma)
    return -2 * value, -2 * r, -2 * w


def _normaliser(y: float, sigma: float) -> tuple[float, float]:
    """log Gamma(a) + a - a log a, for the shape a."""
    shape = 1 / (sigma * sigma)
    error, slope, _, _ = stirling_error(shape)
    return math.log(2 * math.pi / shape) / 2 + error, 1 - 2 * slope


class Gamma(Measurements):
    """Var(y) = sigma^2 mu^2, so the shape is 1 / sigma^2."""

    name, aliases = "gamma", ("Gamma",)
    links, concave = ("log", "inverse", "identity"), ("log", "inverse")
    dispformula_name, dispformula_power = "shape", -2.0
    density, dispersed = Density.to(_row), Dispersed.to(_slopes)
    normaliser, sweep = Normaliser.to(_normaliser), Sweep.to(_sweep, vectorised=True)

    def constants(self, y: Floats, size: Floats | float) -> Floats:
        return -np.log(y)

    def variance(self, given: Given) -> Floats:
        return np.exp(2 * self.home(given))

    def deviances(self, y: Floats, given: Given) -> Floats:
        excess = np.log(y) - self.home(given)
        return 2 * (np.expm1(excess) - excess)

    def working_weights(self, given: Given, weights: Floats) -> Floats:
        slope = self.linking.home(given.eta)[1]
        return np.where(weights > 0, weights * np.square(slope / given.dispersion), 0)

    def natural(self, given: Given) -> Floats:
        return -np.exp(-self.home(given)) / given.dispersion**2

    def grid(self, given: Given) -> Grid:
        shape = given.dispersion**-2 * np.ones(given.eta.size)
        return positive_grid(self.home(given), 0 * shape, np.sqrt(special.polygamma(1, shape)))

    def rule(self, given: Given, size: int) -> Rule:
        """With one sigma, the rule for a mean of one serves all rows."""
        mu, square, one = self.mean(given), given.dispersion**2, np.ones(1)
        if isinstance(square, np.ndarray):
            return super().rule(given, size)
        if square * SKEWED > 1:
            logs = np.arange(-min(_TAIL * square + 5, 690), math.log(_TAIL * square + 3), _STEP)
            ratios, chances = root_rules(np.exp(logs), (logs + 1) / square, -one / square, size)
        else:
            surprises, chances = gauss_rules(one, square * one, 2 * square * one, square, size)
            ratios = 1 + surprises
        return Rule(mu[:, None] * ratios, chances.repeat(mu.size, axis=0), np.zeros(mu.size, bool))

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        mu, square = self.drawable_mean(given, weights), given.dispersion**2
        relative = np.maximum(rng.gamma(1 / square, square, mu.size), 1e-300)
        return mu * np.where(weights > 0, relative, 1)
