"""The normal distribution."""

import numpy as np

from lmm.design import Design
from lmm.engine.family import Family, Given, Observed, numeric_values
from lmm.runtime.arrays import Floats


class Gaussian(Family):
    """y ~ N(eta, sigma^2 / weights)."""

    name = "gaussian"
    link = "identity"
    dispersions = 1

    def observe(self, design: Design) -> Observed:
        return Observed(numeric_values(design.response, self), design.weights)

    def mean(self, given: Given) -> Floats:
        return given.eta

    def slope(self, given: Given) -> Floats:
        return np.ones_like(given.eta)

    def loglik(self, observed: Observed, given: Given) -> float:
        y, w = observed
        constant = np.log(2 * np.pi * given.dispersion**2 / w[w > 0]).sum()
        return float(-(constant + w @ (y - given.eta) ** 2 / given.dispersion**2) / 2)

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        return rng.normal(
            given.eta, given.dispersion / np.sqrt(np.where(weights > 0, weights, np.inf))
        )

    def variance(self, given: Given) -> Floats:
        return np.ones_like(given.eta)

    def deviances(self, y: Floats, given: Given) -> Floats:
        return (y - given.eta) ** 2

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        return ("steinian", "exact", "bootstrap")

    def possible_df(self, observed: Observed, fixed: int) -> tuple[float, float]:
        """From what X alone takes, to that of a fit through every row."""
        return fixed, int(np.count_nonzero(observed.weights)) + self.dispersions

    def scale(self, dispersion: float) -> float:
        return dispersion**2

    def natural(self, given: Given) -> Floats:
        return given.eta / given.dispersion**2

    def residual_deviation(self, dispersion: float) -> float:
        return dispersion
