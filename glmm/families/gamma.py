"""Positive measurements with a constant coefficient of variation."""

import math
from typing import ClassVar

import numpy as np
from scipy import special

from glmm.families import rows
from glmm.families.base import DispersionSlopes, LogLinked, drawable_mean
from lmm.design import Response
from lmm.engine.family import Observed, numeric_values
from lmm.errors import DataError
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import routine

# Beyond this shape, the log-gamma function cancels its neighbours, and Stirling's series does not.
_LARGE_SHAPE = 200.0


class Gamma(LogLinked):
    """Var(y) = sigma^2 mu^2, so the shape is 1 / sigma^2. A weight counts identical rows."""

    name = "gamma"
    links: ClassVar = {"log": rows.GAMMA}
    dispersions = 1

    def observe(self, response: Response, weights: Floats) -> Observed:
        y = numeric_values(response, self)
        if y.min() <= 0:
            raise DataError(
                f"the response {response.name!r} has the value {y.min():g}, but a gamma model "
                "needs positive numbers"
            )
        return Observed(y, weights)

    def loglik(self, observed: Observed, eta: Floats, dispersion: float) -> float:
        shape = dispersion**-2
        each = shape * self.deviances(observed.y, eta, dispersion) / 2 + _normaliser(shape)[0]
        return self.constant(observed) - float(observed.weights @ each)

    def constant(self, observed: Observed) -> float:
        return -float(observed.weights @ np.log(observed.y))

    def variance(self, eta: Floats, dispersion: float) -> Floats:
        return np.exp(2 * eta)

    def deviances(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        excess = np.log(y) - eta
        return 2 * (np.expm1(excess) - excess)

    def working_weights(self, eta: Floats, weights: Floats, dispersion: float) -> Floats:
        return weights / dispersion**2

    def natural(self, eta: Floats, dispersion: float) -> Floats:
        return -np.exp(-eta) / dispersion**2

    def residual_deviation(self, dispersion: float) -> float:
        return dispersion

    def rough_eta(self, observed: Observed) -> Floats:
        return np.log(observed.y)

    def draw(
        self, rng: np.random.Generator, eta: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        self._require_single_rows(weights)
        relative = np.maximum(rng.gamma(dispersion**-2, dispersion**2, eta.size), 1e-300)
        return drawable_mean(eta) * np.where(weights > 0, relative, 1)

    def dispersion_slopes(
        self, observed: Observed, eta: Floats, dispersion: float
    ) -> DispersionSlopes:
        (y, weights), shape = observed, dispersion**-2
        (normaliser, slope), ratio = _normaliser(shape), np.exp(np.log(y) - eta)
        each = shape * self.deviances(y, eta, dispersion) + 2 * slope
        return DispersionSlopes(
            rest=2 * normaliser * float(weights.sum()),
            deviance=float(-2 * weights @ each),
            r=-2 * shape * weights * (ratio - 1),
            w=-2 * shape * weights * ratio,
            information=4 * float(weights.sum()),
        )


@routine
def gamma_row(y: float, eta: float, sigma: float) -> rows.Row:
    """In terms of log(y / mu), which keeps its digits when sigma is small."""
    shape, excess = 1 / (sigma * sigma), min(math.log(y) - eta, 600.0)
    surplus = math.expm1(excess)
    w = shape * (surplus + 1)
    return shape * (surplus - excess), shape * surplus, w, -w


def _normaliser(a: float) -> tuple[float, float]:
    """log Gamma(a) + a - a log a, and its derivative in log a."""
    if a < _LARGE_SHAPE:
        return special.gammaln(a) + a - a * np.log(a), a * (special.digamma(a) - np.log(a))
    b = 1 / a
    return np.log(2 * np.pi * b) / 2 + b / 12 - b**3 / 360, -0.5 - b / 12 + b**3 / 120
