"""The normal distribution."""

import numpy as np

from lmm.design import Response
from lmm.engine.family import Family, Observed, numeric_values
from lmm.runtime.arrays import Floats


class Gaussian(Family):
    """y ~ N(eta, sigma^2 / weights)."""

    name = "gaussian"
    link = "identity"
    dispersions = 1

    def observe(self, response: Response, weights: Floats) -> Observed:
        return Observed(numeric_values(response, self), weights)

    def mean(self, eta: Floats) -> Floats:
        return eta

    def slope(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def loglik(self, observed: Observed, eta: Floats, dispersion: float) -> float:
        y, w = observed
        constant = np.log(2 * np.pi * dispersion**2 / w[w > 0]).sum()
        return float(-(constant + w @ (y - eta) ** 2 / dispersion**2) / 2)

    def draw(
        self, rng: np.random.Generator, eta: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        return rng.normal(eta, dispersion / np.sqrt(np.where(weights > 0, weights, np.inf)))

    def variance(self, eta: Floats, dispersion: float) -> Floats:
        return np.ones_like(eta)

    def deviances(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        return (y - eta) ** 2

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        return ("steinian", "exact", "bootstrap")

    def possible_df(self, observed: Observed, fixed: int) -> tuple[float, float]:
        """From what X alone takes, to that of a fit through every row."""
        return fixed, int(np.count_nonzero(observed.weights)) + self.dispersions

    def scale(self, dispersion: float) -> float:
        return dispersion**2

    def natural(self, eta: Floats, dispersion: float) -> Floats:
        return eta / dispersion**2

    def residual_deviation(self, dispersion: float) -> float:
        return dispersion
