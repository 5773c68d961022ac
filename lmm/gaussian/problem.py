"""The linear mixed model as a problem: its checks, and the search for its optimum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lmm.design import Design
from lmm.engine.factor.iterative.symbolic import errors_of
from lmm.engine.family import refuse_constant
from lmm.engine.fixed import FixedColumns, whiten_fixed
from lmm.engine.optimise.minimum import SecondStart
from lmm.engine.optimise.point import Point, spherical_point
from lmm.engine.problem import CrossProducts, Effort, Fit, Problem, weighted_cross_products
from lmm.engine.random.structure import Structure, build_structure
from lmm.engine.ridges.directions import Ridges
from lmm.engine.ridges.probes import find_ridges
from lmm.errors import DataError
from lmm.gaussian.criterion import ProfiledObjective
from lmm.gaussian.equations import equations_at
from lmm.gaussian.family import Gaussian
from lmm.runtime.arrays import Floats

# Residuals below this share of the response's size are rounding, not variation.
_EXACT = 1e-14

# The criterion subtracts sums of squares. When the random effects leave less than this share,
# too few digits remain to estimate the residual variance.
_UNRESOLVED = 1e-11

# Fewer residual degrees of freedom than this are left only on the way to none.
_NO_RESIDUAL_DF = 1e-2

# With more effects than this, a start from moments is reliable, and the evaluations it saves count.
_MANY_EFFECTS = 1000

# Relative to the residual variance. Beyond the ceiling, that variance is on its way to zero.
_SECOND_START = SecondStart(variance=1e3, ceiling=1e8)


@dataclass(frozen=True, eq=False)
class LinearProblem(Problem):
    """A Gaussian model, fitted by REML or ML."""

    products: CrossProducts
    restricted: bool

    searches_beta = False

    @property
    def reml(self) -> bool:
        """An ordinary linear model is judged by its ordinary likelihood."""
        return self.restricted and not self.design.is_ordinary

    @property
    def nu(self) -> int:
        """The divisor of the penalised sum of squares."""
        return self.nobs - self.fixed.size * self.reml

    @property
    def second_start(self) -> SecondStart:
        return _SECOND_START

    @property
    def options(self) -> dict[str, Any]:
        return super().options | {"reml": self.restricted}

    def with_design(self, design: Design) -> LinearProblem:
        return linear_problem(design, self.backend, reml=self.restricted, like=self)

    def fit_at(self, **optimum: Any) -> LinearFit:
        return LinearFit(self, **optimum)

    def by_maximum_likelihood(self) -> Self:
        if not self.reml:
            return self
        ridges = _ridges(self.design, self.fixed, self.random, self.products, reml=False)
        return replace(self, restricted=False, ridges=ridges)

    def objective(self, *, native: bool = True) -> ProfiledObjective:
        return self._objective_of(self._least_squares()[1], native)

    def _solve(self, start: Point | None, native: bool, effort: Effort) -> LinearFit:
        self.require_residual_variance()
        w = self.observed.weights
        coefficients, residual = self._least_squares()
        objective, total = self._objective_of(residual, native), w @ residual**2
        start = start or self._first_point(objective, np.empty(0))
        found = self._minimise(objective, start, effort)
        beta, u, Zb = objective.solution()
        residual -= Zb
        residual -= self.fixed.times(beta)
        t = float(w @ residual**2 + u @ u)
        if not t > _UNRESOLVED * total:
            raise self._perfect_fit("the random effects", "1e-5 of their standard deviation")
        value = self._with_constants(found.value, t, objective) - np.log(w[w > 0]).sum()
        failure = found.failure
        if self.nu * (1 - u @ u / t) < _NO_RESIDUAL_DF:
            failure = "the residual variance tends to zero, as the random effects can fit every row"
        divisor = self.nu if self.design.terms else self.nobs - beta.size
        return LinearFit(
            self,
            found.point,
            coefficients + beta,
            u,
            self.observed.y - residual,
            float(np.sqrt(t / divisor)),
            float(value),
            failure,
            errors_of(objective.engine),
        )

    def _first_point(self, objective: ProfiledObjective, free: Floats) -> Point:
        start = spherical_point(self.random.blocks.dimension, 1.0, free)
        if self.random.size > _MANY_EFFECTS:
            start.variance[:] *= objective.rough_variances()[:, None]
        return start

    def _with_constants(self, value: float, t: float, objective: ProfiledObjective) -> float:
        """The whole criterion, with a t from the residuals in place of the objective's."""
        value += self.nu * (1 + np.log(2 * np.pi * t / self.nu / objective.sum_of_squares()))
        return float(value - 2 * self.reml * np.log(self.fixed.transform.diagonal()).sum())

    def _objective_of(self, residual: Floats, native: bool) -> ProfiledObjective:
        options = {"reml": self.reml, "native": native}
        weights = self.observed.weights
        return ProfiledObjective(
            self.random, self.products, residual, weights, nu=self.nu, **options
        )

    def _least_squares(self) -> tuple[Floats, Floats]:
        """Take the fit on X out of the response, so that a large mean costs no digits later."""
        (y, w), Q = self.observed, self.fixed
        residual, coefficients = y - self.design.offset, np.zeros(Q.size)
        for _ in range(2):  # the second pass removes what rounding, here and in Q, has left
            step = Q.regress(w * residual)
            coefficients += step
            residual -= Q.times(step)
        if not w @ residual**2 > _EXACT**2 * (w @ y**2):
            raise self._perfect_fit("the fixed effects", "rounding")
        return coefficients, residual

    def _perfect_fit(self, cause: str, limit: str) -> DataError:
        return DataError(
            f"{cause} fit the response {self.design.response.name!r} perfectly, or to within "
            f"{limit}, so the residual variance cannot be estimated"
        )


@dataclass(frozen=True, eq=False)
class LinearFit(Fit):
    """The fit of a Gaussian model. Its `dispersion` is sigma."""

    problem: LinearProblem

    def cross_products(self) -> CrossProducts:
        return self.problem.products

    def _covariance(self) -> Floats:
        return self.scale * equations_at(self).fixed_covariance()


def linear_problem(
    design: Design, backend: str, *, reml: bool, like: Problem | None = None
) -> LinearProblem:
    """Check the response of a Gaussian model, and reduce its design to cross-products.

    A problem that it is `like` lends its analysis of Z, if that is the same.
    """
    assert not design.side.formulas, "gaussian_problem serves a residual structure"
    family = Gaussian()
    observed = family.observe(design)
    refuse_constant(design.response, observed)
    _refuse_saturated(design)
    fixed = whiten_fixed(design.X, design.weights)
    if like and _same_Z(design, like.design):
        random = like.random
    else:
        random = build_structure(design.terms, design.weights, backend)
    fixed.require_room(random.size)
    products = weighted_cross_products(fixed, random, design.weights)
    ridges = _ridges(design, fixed, random, products, reml=reml)
    return LinearProblem(
        design, family, observed, fixed, random, random.choice(backend), ridges, products, reml
    )


def _same_Z(one: Design, other: Design) -> bool:
    return (
        len(one.terms) == len(other.terms)
        and all(
            (a.group, a.names, a.levels, a.rank) == (b.group, b.names, b.levels, b.rank)
            and a.covariance == b.covariance
            and np.array_equal(a.codes, b.codes)
            and np.array_equal(a.values, b.values)
            for a, b in zip(one.terms, other.terms, strict=True)
        )
        and np.array_equal(one.weights, other.weights)
    )


def _refuse_saturated(design: Design) -> None:
    n, p = np.count_nonzero(design.weights), design.X.shape[1]
    if p >= n:
        raise DataError(f"there are {p} fixed effects but only {n} rows; remove terms or add rows")


def _ridges(
    design: Design, fixed: FixedColumns, random: Structure, products: CrossProducts, *, reml: bool
) -> Ridges:
    X, ZtX = (fixed, products.ZtX) if reml else (None, products.ZtX[:0])
    return find_ridges(random, design.weights, products.ZtZ, X, ZtX, residual=bool(design.terms))
