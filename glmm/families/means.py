"""What the families with a positive mean share: those of counts, and those of measurements."""

from abc import abstractmethod

import numpy as np
from scipy import special

from glmm.families.base import LaplaceFamily
from glmm.families.grids import Grid, count_grid
from glmm.families.links import OF_MEANS
from glmm.families.support import counts_of, positive_values
from lmm.design import Design
from lmm.engine.family import Given, Observed
from lmm.errors import DataError
from lmm.runtime.arrays import Floats

# exp overflows at 709, and a draw can be many times its mean.
_LARGEST_LOG = 650.0

# NumPy draws no Poisson count beyond 9e18. Long before that, its distribution is normal.
_LARGEST_POISSON = 1e18


class PositiveMean(LaplaceFamily):
    """A family with mu = exp(t). A weight stands for that many identical rows."""

    weights_repeat_rows = True
    _known_links = OF_MEANS

    def mean(self, given: Given) -> Floats:
        return np.exp(self.home(given))

    def slope(self, given: Given) -> Floats:
        t, slope = self.linking.home(given.eta)
        return np.asarray(np.exp(t) * slope)

    def drawable_mean(self, given: Given, weights: Floats) -> Floats:
        """The mean, refusing one so large that a draw around it would overflow."""
        self.require_drawable(given, weights)
        if ((t := np.nan_to_num(self.home(given))) > _LARGEST_LOG).any():
            raise DataError(
                f"a mean of exp({t.max():.4g}) is too large to simulate; check the units of the "
                "covariates, and that an offset is on the log scale"
            )
        return np.exp(t)


class Measurements(PositiveMean):
    """A continuous family, whose dispersion is a residual deviation."""

    dispersions = 1

    def observe(self, design: Design) -> Observed:
        return Observed(positive_values(design, self), design.weights)

    def residual_deviation(self, dispersion: float) -> float:
        return dispersion

    def rough_home(self, observed: Observed) -> Floats:
        return np.log(observed.y)


class Counts(PositiveMean):
    """A Poisson count, whose mean may be drawn from a gamma distribution."""

    discrete = True
    links: tuple[str, ...] = ("log", "sqrt", "identity")
    ends = atoms = (0.0,)

    @abstractmethod
    def excess(self, given: Given) -> Floats | float:
        """The variance over the mean, less one: the scale of that gamma distribution."""

    def observe(self, design: Design) -> Observed:
        return Observed(counts_of(design, self), design.weights)

    def variance(self, given: Given) -> Floats:
        return self.mean(given) * (1 + self.excess(given))

    def constants(self, y: Floats, size: Floats | float) -> Floats:
        return -special.gammaln(y + 1)

    def rough_home(self, observed: Observed) -> Floats:
        return np.log(observed.y + 0.5)

    def grid(self, given: Given) -> Grid:
        return count_grid(self.mean(given), self.variance(given))

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        mu = self.drawable_mean(given, weights)
        return np.where(weights > 0, mixed_counts(rng, mu, self.excess(given)), mu)


def mixed_counts(rng: np.random.Generator, mu: Floats, excess: Floats | float = 0.0) -> Floats:
    """Draw counts with these means, however large, and this excess."""
    if np.any(excess):
        excess = np.maximum(excess, np.finfo(float).tiny)
        mu = rng.gamma(mu / excess, excess)
    huge = mu > _LARGEST_POISSON
    counts = np.asarray(rng.poisson(np.where(huge, 0, mu)), float)
    counts[huge] = rng.normal(mu[huge], np.sqrt(mu[huge]))
    return counts
