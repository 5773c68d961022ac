"""The normal distribution under a log link. With the identity, `lmm.gaussian` fits it exactly."""

import math

import numpy as np

from glmm.families.grids import Grid, line
from glmm.families.means import Measurements
from glmm.families.rows import Density, Dispersed, Normaliser, Row, Slopes
from lmm.design import Design
from lmm.engine.family import Given, Observed, numeric_values
from lmm.errors import DataError
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import inline


@inline
def _row(y: float, size: float, t: float, sigma: float) -> Row:
    mu, c = math.exp(min(t, 300.0)), size / (sigma * sigma)
    return c * (y - mu) ** 2 / 2, c * mu * (y - mu), c * mu * (2 * mu - y), c * mu * (4 * mu - y)


def _slopes(y: float, size: float, t: float, sigma: float) -> Slopes:
    value, r, w, _ = _row(y, size, t, sigma)
    return -2 * value, -2 * r, -2 * w


def _normaliser(y: float, sigma: float) -> tuple[float, float]:
    return math.log(sigma), 1.0


LOG_SIGMA = Normaliser.to(_normaliser)


class LinkedGaussian(Measurements):
    """Var(y) = sigma^2 / weights, as in `fit_lmer`. Only the mean need be positive."""

    name = "gaussian"
    links = ("log",)
    weights_repeat_rows = False
    density, dispersed, normaliser = Density.to(_row), Dispersed.to(_slopes), LOG_SIGMA

    def observe(self, design: Design) -> Observed:
        y = numeric_values(design.response, self)
        if not y @ design.weights > 0:
            raise DataError(
                f"the response {design.response.name!r} has no positive mean, which the "
                f"{self.link} link needs; use the identity link"
            )
        return Observed(y, design.weights)

    def constants(self, y: Floats, size: Floats | float) -> Floats:
        return np.log(size / (2 * math.pi)) / 2 + 0 * y

    def variance(self, given: Given) -> Floats:
        return np.ones(given.eta.size)

    def deviances(self, y: Floats, given: Given) -> Floats:
        return (y - self.mean(given)) ** 2

    def natural(self, given: Given) -> Floats:
        return self.mean(given) / given.dispersion**2

    def rough_home(self, observed: Observed) -> Floats:
        return np.log(np.maximum(observed.y, np.average(observed.y, None, observed.weights) / 10))

    def rough_dispersion(self, observed: Observed) -> float:
        y, w = observed
        return math.sqrt(w @ (y - np.average(y, None, w)) ** 2 / np.count_nonzero(w))

    def grid(self, given: Given) -> Grid:
        mu = self.mean(given)[:, None]
        deviation = (given.dispersion / np.sqrt(given.size) * np.ones(len(mu)))[:, None]
        z, log_widths = line(np.zeros(len(mu)), np.ones(len(mu)), math.inf)
        return Grid(mu + deviation * z, log_widths, z, lambda z: mu + deviation * z)

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        deviation = given.dispersion / np.sqrt(np.where(weights > 0, weights, np.inf))
        return rng.normal(self.drawable_mean(given, weights), deviation)
