"""What the engine asks of a response distribution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmm.design import Design, Response
from lmm.errors import DataError
from lmm.runtime.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Observed:
    """A response as the likelihood sees it. It unpacks as `y, weights`.

    Binomial successes are shares of `weights` trials, pooled over `repeats` identical rows.
    """

    y: Floats
    weights: Floats
    repeats: Floats | float = 1.0

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.y, self.weights))

    def take(self, rows: Ints) -> "Observed":
        """These rows alone."""
        repeats = np.broadcast_to(self.repeats, self.y.shape)
        return Observed(self.y[rows], self.weights[rows], repeats[rows])


class Given(NamedTuple):
    """All that the distribution of each row depends on. A float is shared by the rows."""

    eta: Floats
    dispersion: Floats | float = 1.0  # sigma for the Gaussian, and 1 if the family has none
    zero: Floats | float = -math.inf  # the logit of a structural zero
    size: Floats | float = 1.0  # trials, or a precision

    def take(self, rows: Ints | Bools) -> "Given":
        """These rows alone."""
        return Given._make(part[rows] if isinstance(part, np.ndarray) else part for part in self)

    def moved(self, by: Floats) -> "Given":
        """With changes in eta, and if there are more rows, in the log dispersion and the logit."""
        if len(by) == 1:
            return self._replace(eta=self.eta + by[0])
        return Given(
            self.eta + by[0], self.dispersion * np.exp(by[1]), self.zero + by[2], self.size
        )


class Family(ABC):
    """A distribution with its link."""

    name: str
    link: str
    discrete = False
    weights_repeat_rows = False
    """Whether a weight stands for identical rows, rather than for a precision or trials."""
    pools = True
    """Whether such rows say no more than their mean does."""
    dispersions = 0
    """How many parameters the family estimates beside the mean, if no formula models them."""
    contains: tuple[str, ...] = ()
    """The names of the families that are special cases of this one."""
    exponential = True
    """Whether eta meets the response only in its product with a `natural` parameter."""
    has_zeros = True
    """Whether it may be fitted to counts of zero."""
    mean_needs: tuple[str, ...] = ()
    """The side formulas on which the mean depends."""

    @property
    def plain(self) -> "Family":
        """The family before any zero is added or taken away."""
        return self

    @property
    def without_zeros(self) -> "Family":
        """The distribution of a row that is no structural zero."""
        return self

    @abstractmethod
    def observe(self, design: Design) -> Observed:
        """Check a response against the distribution's support."""

    @abstractmethod
    def mean(self, given: Given) -> Floats:
        """That of the response, which is NaN where eta is outside the link's domain."""

    @abstractmethod
    def slope(self, given: Given) -> Floats:
        """The derivative of the mean in eta."""

    @abstractmethod
    def loglik(self, observed: Observed, given: Given) -> float:
        """The log-likelihood given the random effects, with all constants."""

    @abstractmethod
    def variance(self, given: Given) -> Floats:
        """The variance function of a row with unit weight, as R has it: without sigma^2."""

    @abstractmethod
    def deviances(self, y: Floats, given: Given) -> Floats:
        """The deviance of each row at unit weight, also without sigma^2."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        """A new `Observed.y`. Rows without weight get their mean."""

    def zero_chances(self, given: Given) -> Floats:
        """The probability that each response is zero."""
        return np.zeros(given.eta.size)

    def working_weights(self, given: Given, weights: Floats) -> Floats:
        """The expected information on each eta, relative to `scale`."""
        slope, variance = self.slope(given), self.variance(given)
        return weights * slope * (slope / np.maximum(variance, np.finfo(float).tiny))

    def residual_deviation(self, dispersion: float) -> float | None:
        """What R calls sigma, if the family has it."""
        return None

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        """The methods that give the cAIC for this response, the default first."""
        return ("bootstrap",)

    def possible_df(self, observed: Observed, fixed: int) -> tuple[float, float]:
        """The range of the df, given the number of fixed effects.

        A finite change of a discrete response can move its row by more than its derivative says,
        so there is room for twice the number of observations.
        """
        return 0.0, 2 * float(np.maximum(observed.weights, 1).sum())

    def scale(self, dispersion: float) -> float:
        """The variance to which the covariance of the random effects is relative."""
        return 1.0

    def natural(self, given: Given) -> Floats:
        """The natural parameter: what multiplies weights * y in the log-likelihood."""
        return given.eta


def numeric_values(response: Response, family: Family) -> Floats:
    """The values of a response that must be one column of numbers."""
    if response.levels is not None or response.values.ndim > 1:
        kind = "a factor" if response.levels else "two columns"
        raise DataError(
            f"the response {response.name!r} is {kind}, but a {family.name} model needs one "
            "column of numbers; for a binary or binomial response use family='binomial'"
        )
    return response.values


def refuse_constant(response: Response, observed: Observed) -> None:
    """Refuse a response that has nothing to explain."""
    y = observed.y[observed.weights > 0]
    if y.size == 0 or y.min() == y.max():
        raise DataError(f"the response {response.name!r} is constant, so there is nothing to fit")
