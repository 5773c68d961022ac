"""Positive measurements whose variance grows with the cube of their mean."""

import math

import numpy as np

from glmm.families.gaussian import LOG_SIGMA
from glmm.families.grids import Grid, positive_grid
from glmm.families.means import Measurements
from glmm.families.rows import Density, Dispersed, Row, Slopes, bounded_exp
from lmm.engine.family import Given, Observed
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import routine


@routine
def _row(y: float, size: float, t: float, sigma: float) -> Row:
    ratio, c = min(y * bounded_exp(-t), 1e100), 1 / (sigma * sigma * y)
    r = c * ratio * (ratio - 1)
    return c * (ratio - 1) ** 2 / 2, r, c * ratio * (2 * ratio - 1), -c * ratio * (4 * ratio - 1)


def _slopes(y: float, size: float, t: float, sigma: float) -> Slopes:
    value, r, w, _ = _row(y, size, t, sigma)
    return -2 * value, -2 * r, -2 * w


class InverseGaussian(Measurements):
    """Var(y) = sigma^2 mu^3."""

    name, aliases = "inverse.gaussian", ("inverse_gaussian",)
    links, concave = ("1/mu^2", "log", "inverse", "identity"), ("1/mu^2", "inverse")
    density, dispersed, normaliser = Density.to(_row), Dispersed.to(_slopes), LOG_SIGMA

    def constants(self, y: Floats, size: Floats | float) -> Floats:
        return np.log(2 * np.pi * y**3) / -2

    def variance(self, given: Given) -> Floats:
        return np.exp(3 * self.home(given))

    def deviances(self, y: Floats, given: Given) -> Floats:
        return (y / self.mean(given) - 1) ** 2 / y

    def natural(self, given: Given) -> Floats:
        return -np.exp(-2 * self.home(given)) / (2 * given.dispersion**2)

    def rough_dispersion(self, observed: Observed) -> float:
        y, weights = observed
        return math.sqrt(np.average((y / np.average(y, None, weights) - 1) ** 2 / y, None, weights))

    def grid(self, given: Given) -> Grid:
        """As for the log-normal distribution with the same mean and variance."""
        variance = np.log1p(given.dispersion**2 * self.mean(given))
        return positive_grid(self.home(given), -variance / 2, np.sqrt(variance))

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        mu = self.drawable_mean(given, weights)
        relative = np.maximum(rng.wald(1.0, 1 / (given.dispersion**2 * mu)), 1e-300)
        return mu * np.where(weights > 0, relative, 1)
