"""The stages between a design and a fitted model: the problem, and its optimum."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from lmm.arrays import Floats
from lmm.design import Design, Response
from lmm.errors import DataError
from lmm.family import Family, Observed, refuse_constant
from lmm.optimise.minimum import Minimum, SecondStart, descend, minimise, revisit
from lmm.optimise.point import Point
from lmm.random.products import cross_product, transposed_product
from lmm.random.structure import Structure
from lmm.ridges import Ridges, centre
from lmm.ridges.wording import describe_hidden_residual, describe_ridges
from lmm.rivals import Objective, close_rivals, lowest_minimum
from lmm.whiten import Whitened

Effort = Literal["local", "plain", "thorough"]
"""How far a search goes: to the minimum that its start leads to; also from a second start, if that
is on the boundary; or from as many starts as the signs of a rival call for."""

# The criterion is level along a ridge, to within the error of a search.
_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended. `point`, `beta` and `u` are on the whitened scale."""

    point: Point
    beta: Floats
    u: Floats
    eta: Floats
    dispersion: float
    criterion: float
    failure: str | None
    """Why this is not a verified optimum, or None if it is."""


class CrossProducts(NamedTuple):
    """Z'WZ, Z'WX and X'WX for the whitened columns."""

    ZtZ: Floats
    ZtX: Floats  # one row for each column of X
    XtX: Floats


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """A design, ready to be fitted to its response."""

    design: Design
    family: Family
    observed: Observed
    fixed: Whitened
    random: Structure
    backend: str  # as requested
    ridges: Ridges

    @property
    def nobs(self) -> int:
        """The number of rows that have weight."""
        return int(np.count_nonzero(self.observed.weights))

    @property
    def reml(self) -> bool:
        """Whether the criterion is the restricted likelihood."""
        return False

    @property
    def parameters(self) -> int:
        """The number of parameters in the marginal likelihood that the design identifies."""
        covariances = int(np.count_nonzero(~self.random.space.barred)) - self.ridges.count
        return len(self.fixed.rows) + covariances + self.family.dispersions

    @abstractmethod
    def objective(self, *, native: bool = True) -> Objective:
        """The criterion, less constants, with a work space of its own."""

    @abstractmethod
    def solve(
        self, start: Point | None = None, *, native: bool = False, effort: Effort = "thorough"
    ) -> Optimum:
        """Find the optimum. `native` keeps the work off the GIL, for callers on a thread pool."""

    @property
    @abstractmethod
    def second_start(self) -> SecondStart:
        """The scale of large variances in this kind of model."""

    @abstractmethod
    def recipe(self) -> tuple[Callable[..., "Problem"], dict[str, Any]]:
        """The function that rebuilds this problem from a design, a back end and these options.

        Stored models name that function, so it must keep its name and its module.
        """

    @abstractmethod
    def cross_products(self, optimum: Optimum) -> CrossProducts:
        """The cross-products under the working weights at an optimum."""

    @abstractmethod
    def covariance(self, optimum: Optimum) -> Floats:
        """The covariance matrix of the whitened fixed effects."""

    def optimise(self) -> Optimum:
        """`solve`, for a caller that has the machine to itself."""
        with self.random.symbolic.blas_threads():
            return self.solve()

    def rivals(self, optimum: Optimum) -> list[Point]:
        """The other minima that a small change of the response could make the lowest."""
        return close_rivals(self.random, self.objective(), optimum.point, self.second_start)

    def _minimise(self, objective: Objective, start: Point, effort: Effort) -> Minimum:
        """The minimum of the criterion, whose last call is at the point returned."""
        space, criterion = self.random.space, objective.criterion
        if effort == "local":
            found = descend(space, criterion, start)
        elif effort == "plain":
            found = minimise(space, criterion, start, self.second_start)
        else:
            found = lowest_minimum(self.random, objective, start, self.second_start)
        if not (len(self.ridges.directions) and math.isfinite(found.value)):
            return found
        centred = descend(space, criterion, centre(self.ridges, self.random, found.point))
        if centred.converged and centred.value < found.value + _LEVEL:
            return centred
        revisit(space, criterion, found.point)
        return found

    def unidentified(self) -> str | None:
        """The variances and covariances that the design leaves open, in words, if there are any."""
        if not len(self.ridges.directions):
            return None
        return describe_ridges(self.design.terms, self.random, self.ridges)

    def require_residual_variance(self) -> None:
        """Refuse a model whose random effects can stand in for its residual variance."""
        if (change := self.ridges.with_residual) is not None:
            terms = self.design.terms
            raise DataError(describe_hidden_residual(terms, self.random, change, self.nobs))

    def by_maximum_likelihood(self) -> Self:
        """The same problem with the ordinary likelihood as its criterion."""
        return self

    def information_criteria(self, optimum: Optimum) -> tuple[float, float]:
        """The marginal AIC and BIC."""
        count = self.parameters
        return optimum.criterion + 2 * count, optimum.criterion + math.log(self.nobs) * count

    def is_separated(self, optimum: Optimum) -> bool:
        """Whether a search failed because effects can predict some responses perfectly."""
        return False

    def is_singular(self, optimum: Optimum) -> bool:
        """Whether a covariance matrix has less than the rank that it may have."""
        return bool(np.count_nonzero(optimum.point.variance) < self.random.space.ranks.sum())

    def covariances(self, optimum: Optimum) -> list[Floats]:
        """The covariance matrix of each random term."""
        scale = self.family.scale(optimum.dispersion)
        return [scale * root @ root.T for root in self.random.roots(optimum.point)]

    def residual_deviation(self, optimum: Optimum) -> float | None:
        """The residual standard deviation, for a model that has one."""
        return None

    def working_weights(self, optimum: Optimum) -> Floats:
        """The diagonal of W."""
        return self.family.working_weights(optimum.eta, self.observed.weights, optimum.dispersion)

    def with_design(self, design: Design) -> "Problem":
        """The problem with the same family and options, for another design."""
        build, options = self.recipe()
        return build(design, self.backend, **options)

    def with_response(self, response: Response) -> Self:
        """The same problem for another response. The design and symbolic factor are shared."""
        observed = self.family.observe(response, self.design.weights)
        refuse_constant(response, observed)
        return replace(self, design=replace(self.design, response=response), observed=observed)

    def for_refits(self) -> Self:
        """The same problem without the caller's frame, which a worker has no use for."""
        return replace(self, design=replace(self.design, data=pd.DataFrame()))

    def with_values(self, y: Floats) -> Self:
        """The same problem for a simulated `observed.y`, good for nothing but `solve`."""
        return replace(self, observed=Observed(y, self.observed.weights))


def weighted_cross_products(fixed: Whitened, random: Structure, w: Floats) -> CrossProducts:
    """Reduce the n rows to cross-products."""
    w = np.array(w)
    ZtZ, ZtX = np.empty(random.blocks.row.size), np.empty((len(fixed.rows), random.size))
    cross_product(random.blocks, random.values, w, ZtZ)
    weighted = fixed.rows * w
    for column, out in zip(weighted, ZtX, strict=True):
        transposed_product(random.blocks, random.values, column, out)
    return CrossProducts(ZtZ, ZtX, weighted @ fixed.rows.T)
