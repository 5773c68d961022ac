"""The generalised linear mixed model as a problem: its work space and its optimum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from glmm import diagnosis
from glmm.criterion import LaplaceObjective, widest_mode
from glmm.families import LaplaceFamily, find_family
from glmm.families.likelihood import DISPERSION, ZERO, Rows, fill_rows
from glmm.hessian import Curvature, measure_curvature
from glmm.propagation import slopes_of_modes
from glmm.quadrature import check_nagq
from glmm.sides import RIDGE, Limits, Sides, sides_of
from lmm.design import Design, Response
from lmm.design.side import Side
from lmm.engine.factor.iterative.symbolic import errors_of
from lmm.engine.family import Given, refuse_constant
from lmm.engine.fixed import whiten_fixed
from lmm.engine.optimise.minimum import SecondStart, revisit
from lmm.engine.optimise.point import Point, spherical_point
from lmm.engine.parts import Part, Propagation
from lmm.engine.problem import Effort, Fit, Problem
from lmm.engine.random.products import cross_product
from lmm.engine.random.structure import Structure, build_structure
from lmm.engine.ridges.directions import Ridges
from lmm.engine.ridges.probes import find_ridges
from lmm.errors import ConvergenceWarning, OptionError, notify
from lmm.gaussian.equations import equations_at
from lmm.runtime.arrays import Bools, Floats
from lmm.runtime.guard import guarded

# On the scale of a link, random effects are rarely far from this variance.
_START_VARIANCE = 0.5
_SECOND_VARIANCE = 5.0

# Under a link with a limit, the modes may only fit inside it from these smaller ones.
_SAFER_VARIANCES = (0.05, 1e-3, 1e-6)

# The share of the zeros that a search starts by taking as structural, and after a failure.
_STRUCTURAL, _FEW_STRUCTURAL = 0.7, 0.1

# A function with this share of its slope along a limit has run off with it.
_MOVED = 1e-6

_AT_LIMIT = {
    ZERO: ("there is no zero inflation", "the chance of a structural zero is 0 or 1"),
    DISPERSION: ("there is no overdispersion", "the dispersion is at a limit, or has no effect,"),
}


@dataclass(frozen=True, eq=False)
class GeneralisedProblem(Problem):
    """A model whose random effects are integrated out by Laplace's method, or by `nagq` nodes.

    The whitened columns have the size `unit`, so that the parameters have none.
    """

    family: LaplaceFamily
    sides: Sides
    nagq: int
    unit: float

    @property
    def second_start(self) -> SecondStart:
        ceiling = self.family.widest_deviation**2 / 2
        again = SecondStart(_SECOND_VARIANCE, ceiling)
        # From larger variances, a likelihood that is not concave only leads to folds and plateaus.
        return again if self.family.is_concave else again._replace(largest=_SECOND_VARIANCE)

    @property
    def dispersions(self) -> int:
        return self.sides.size

    @property
    def options(self) -> dict[str, Any]:
        return super().options | ({"nagq": self.nagq} if self.nagq > 1 else {})

    @property
    def is_classical(self) -> bool:
        """Whether the response is that of a GLM, as R's `glm` has them."""
        return self.family.exponential and not self.design.side.formulas

    def with_design(self, design: Design) -> GeneralisedProblem:
        return generalised_problem(design, self.backend, **self.options)

    def with_response(self, response: Response) -> GeneralisedProblem:
        problem = super().with_response(response)
        diagnosis.refuse_unidentified(problem.design, self.family, problem.observed)
        same_unit = self.family.unit(problem.observed) == self.unit
        return problem if same_unit else self.with_design(problem.design)

    def fit_at(self, **optimum: Any) -> LaplaceFit:
        return LaplaceFit(self, **optimum)

    def regress(self, eta: Floats) -> Floats:
        return super().regress(eta) / self.unit**2

    def rows(self, given: Given) -> Rows:
        """The response, for kernels. Where the family pools rows, all their trials are copies."""
        y, weights = self.observed
        size = 1.0 if self.family.pools else self.family.sizes(self.observed)
        return self.family.rows(given._replace(size=size), y, weights / size, self.unit)

    def objective(self, *, native: bool = True) -> LaplaceObjective:
        held, offset = self.sides.held, self.design.offset
        rows = self.rows(Given(offset, held.dispersion_offset, held.zero_offset))
        design = held, self.random, self.fixed, offset
        return LaplaceObjective(rows, *design, nagq=self.nagq, native=native)

    if TYPE_CHECKING:

        def solve(
            self, start: Point | None = None, *, native: bool = False, effort: Effort = "thorough"
        ) -> LaplaceFit: ...

    def _solve(self, start: Point | None, native: bool, effort: Effort) -> LaplaceFit:
        objective = self.objective(native=native)
        fit = self._fit_from(objective, start or self._first_point(objective), effort)
        if start or self.family.is_concave or not fit.failure:
            return fit
        cautious = next(self._rough_points(_SAFER_VARIANCES, _FEW_STRUCTURAL))
        again = self._fit_from(self.objective(native=native), cautious, "local")
        return (
            again
            if (fit.is_folded or again.criterion < fit.criterion) and not again.failure
            else fit
        )

    def _fit_from(self, objective: LaplaceObjective, start: Point, effort: Effort) -> LaplaceFit:
        found = self._short_of_folds(objective)._minimise(objective, start, effort)
        free, sides = found.point.free, self.sides.of(found.point.free)
        return LaplaceFit(
            self,
            found.point,
            free[: self.fixed.size],
            objective.model.modes.u.copy(),
            objective.linear_predictor(),
            math.exp(min(free[-1], 700)) if self.family.dispersions else 1.0,
            found.value - RIDGE * float(sides @ sides) - 2 * self.family.constant(self.observed),
            diagnosis.diagnose(self, self.family, self.sides, found, objective.model),
            errors_of(objective.engine),
        )

    def _short_of_folds(self, objective: LaplaceObjective) -> Self:
        """The same problem, whose searches get no rescue once they have fallen into a fold."""
        if self.family.is_concave:
            return self

        def mend(free: Floats) -> Floats | None:
            return None if widest_mode(objective.model) > diagnosis.TWO_MODES else free

        return replace(
            self, random=replace(self.random, space=self.random.space._replace(mend=mend))
        )

    def _first_point(self, objective: LaplaceObjective) -> Point:
        """The first of the rough points that the link admits."""
        for point in self._rough_points((_START_VARIANCE, *_SAFER_VARIANCES), _STRUCTURAL):
            unlimited = not self.family.linking.sign
            if unlimited or math.isfinite(revisit(self.random.space, objective.criterion, point)):
                break
        return point

    def _rough_points(self, variances: tuple[float, ...], structural: float) -> Iterator[Point]:
        """Regress a rough linear predictor on the columns; if the link has a limit, a constant."""
        family, observed, link = self.family, self.observed, self.family.linking
        home, used = family.rough_home(observed), observed.weights > 0
        hurdle = family.likelihood.truncated
        sides = self.sides.start(family, observed, 1.0 if hurdle else structural)
        typical = [np.full_like(home, home[used].mean())] if link.sign else []
        for variance in variances:
            for t in (*typical, home):
                beta = self.regress((link.from_home(t) - self.design.offset) * used)
                yield spherical_point(
                    self.random.blocks.dimension, variance, np.append(beta, sides)
                )


@dataclass(frozen=True, eq=False)
class LaplaceFit(Fit):
    """The fit of such a model. Under a dispformula, its `dispersion` is that of a typical row."""

    problem: GeneralisedProblem

    @property
    def family(self) -> LaplaceFamily:
        return self.problem.family

    def given_at(self, eta: Floats, side: Side, weights: Floats | float = 1.0) -> Given:
        size = 1.0 if self.family.weights_repeat_rows else weights
        return Given(eta, *self.problem.sides.predictors(side, self.point.free), size)

    @cached_property
    def given(self) -> Given:
        return self.given_at(self.eta, self.design.side, self.family.sizes(self.observed))

    @property
    def predictors(self) -> int:
        """How many of a row's predictors its df follows: eta, or else both sides too."""
        return 1 if self.family.exponential else 3

    def side_columns(self, side: Side, n: int) -> tuple[Floats, Floats]:
        sides = self.problem.sides
        zero = sides.columns(side, ZERO, n) if side.zero else np.zeros((n, sides.size))
        known = side.dispersion or not self.design.side.dispersion
        return sides.columns(side, DISPERSION, n) if known else 0 * zero, zero

    def objective(self) -> LaplaceObjective:
        """The criterion, ready to start from this fit's modes."""
        objective = self.problem.objective(native=False)
        objective.start_from(self.point, self.u)
        return objective

    def curvature(self) -> Curvature:
        """The Hessian of the deviance."""
        face = self.on_its_face()
        return measure_curvature(face.problem, face.objective(), self.point)

    @cached_property
    def limits(self) -> Limits:
        """Where its sides have run off."""
        return self.problem.sides.limits(self.problem.rows(self.given))

    def has_run_off(self, slopes: Floats) -> Bools:
        along = np.linalg.norm(slopes @ self.limits.directions, axis=1)
        return np.asarray(along > _MOVED * np.linalg.norm(slopes, axis=1))

    def on_its_face(self) -> Self:
        if not self.limits.rows:
            return self
        sides = self.problem.sides.pinned(self.limits, self.point.free)
        return replace(self, problem=replace(self.problem, sides=sides))

    def boundaries(self) -> list[str]:
        lines = []
        for side, rows in self.limits.rows.items():
            none, some = _AT_LIMIT[side]
            count = f"{np.count_nonzero(rows):,} of {self.problem.nobs:,} rows"
            lines.append(none if self._lacks(side) else f"{some} in {count}")
        return lines

    def without_void(self) -> LaplaceFit:
        if not self._lacks(ZERO):
            return self
        return self._without(ZERO, replace(self.design, side=self.design.side.without("ziformula")))

    def in_simplest_family(self) -> LaplaceFit:
        if not self._lacks(DISPERSION):
            return self
        design = replace(self.design, side=self.design.side.without("dispformula"))
        return self._without(DISPERSION, design, family=self.family.limit)

    def _lacks(self, side: int) -> bool:
        """Whether no row has any zero inflation, or any overdispersion."""
        rows, used = self.limits.rows.get(side), self.observed.weights > 0
        if rows is None or not rows[used].all():
            return False
        return bool(
            self.family.limit if side == DISPERSION else np.all(self.given.take(used).zero < 0)
        )

    def _without(self, side: int, design: Design, **options: Any) -> LaplaceFit:
        old = self.problem
        problem = generalised_problem(design, old.backend, **old.options | options)
        free = np.append(self.beta, old.sides.of(self.point.free)[old.sides.held.kinds != side])
        with self.random.symbolic.blas_threads():
            return problem.solve(self.point._replace(free=free), effort="local")

    @property
    def ordinary_df(self) -> int | None:
        spare = len(self.limits.directions.T)
        return None if self.design.terms else self.problem.parameters - spare

    @property
    def counted_dispersions(self) -> int:
        return (self.problem.dispersions - len(self.limits.directions.T)) * self.family.exponential

    def is_separated(self) -> bool:
        if self.failure == diagnosis.AT_A_THRESHOLD:
            return True
        own = self.problem, self.family
        return bool(
            diagnosis.separating_levels(*own, self.point) or diagnosis.separating_effects(*own)
        )

    @property
    def is_folded(self) -> bool:
        """Whether the search failed because an effect has two modes."""
        return bool(self.failure and self.failure.startswith(diagnosis.FOLDED))

    @property
    def is_optimal(self) -> bool:
        """Whether its distributions are the best, even if they are a limit of the family's."""
        return self.failure in (None, diagnosis.LOGARITHMIC)

    def doubt(self) -> str | None:
        if self.problem.nagq > 1 or not self.design.terms:
            return None
        widest = 1.0
        if not self.family.is_concave:
            revisit(self.random.space, (objective := self.objective()).criterion, self.point)
            widest = widest_mode(objective.model)
        return diagnosis.doubt_of_laplace(self, self.family, widest)

    @cached_property
    def parts(self) -> dict[str, Part]:
        if not (side := self.design.side).formulas:
            return {}
        return self.problem.sides.parts(side, self.family, self.point.free, self.limits)

    @property
    def reported_dispersion(self) -> float:
        if not self.design.side.dispersion:
            return self.dispersion
        with np.errstate(over="ignore"):
            return float(np.exp(self.parts["dispformula"].estimates[0] / self.problem.sides.power))

    def describe_dispersion(self) -> str | None:
        family = self.family
        if not family.dispersions or self.residual_deviation or self.design.side.dispersion:
            return None
        value = f"{self.dispersion:.4g}"
        if self._lacks(DISPERSION):
            limit = family.limit.removeprefix("truncated_").replace("poisson", "Poisson")
            value = "infinite" if self.dispersion > 1 else "zero"
            value += f"; the counts vary no more than {limit} counts"
        return f"Dispersion ({family.dispersion_name}): {value}"

    def precisions(self) -> Floats:
        ratio = self.dispersion / self.given.dispersion if self.residual_deviation else 1.0
        return self.observed.weights * ratio**2

    def working_weights(self) -> Floats:
        return self._expected_weights

    @cached_property
    def _expected_weights(self) -> Floats:
        return super().working_weights()

    def observed_weights(self) -> Floats:
        fill_rows(rows := self.problem.rows(self.given))
        return rows.w

    @cached_property
    @guarded("finding standard errors")
    def joint_covariance(self) -> Floats:
        """From the Hessian over all parameters, as in lme4, so theta's uncertainty counts."""
        symbolic, m, p = self.random.symbolic, len(self.random.blocks.coordinates), self.beta.size
        with symbolic.blas_threads(), symbolic.watched("standard errors"):
            if (covariance := self.curvature().covariance()) is not None:
                return covariance
            notify(
                "the Hessian is not positive definite, so standard errors treat all parameters "
                "but the fixed effects as known",
                ConvergenceWarning,
            )
            covariance = np.zeros((m + self.point.free.size,) * 2)
            covariance[m : m + p, m : m + p] = equations_at(self).fixed_covariance()
            return covariance

    def _covariance(self) -> Floats:
        """A GLM has the expected information, as in R."""
        m, p = len(self.random.blocks.coordinates), self.beta.size
        if m or not self.problem.is_classical:
            return self.joint_covariance[m : m + p, m : m + p]
        return equations_at(self).fixed_covariance()

    @cached_property
    def propagation(self) -> Propagation:
        m, p = len(self.random.blocks.coordinates), self.beta.size
        covariance = self.joint_covariance.copy()
        if not m and self.problem.is_classical:
            covariance[:p, :p] = self.covariance
        return Propagation(covariance, slopes_of_modes(self, self.objective()))


def generalised_problem(
    design: Design, backend: str, *, family: str, link: str | None, nagq: int = 1
) -> GeneralisedProblem:
    """Check the response against its family, and whiten and analyse the design."""
    distribution = find_family(family, link, inflated=bool(design.side.zero))
    sides, observed = sides_of(design, distribution), distribution.observe(design)
    refuse_constant(design.response, observed)
    diagnosis.refuse_unidentified(design, distribution, observed)
    check_nagq(nagq, design)
    unit = distribution.unit(observed)
    used = (design.weights > 0) / unit**2  # not the trials, which a refit may change
    random = build_structure(design.terms, used, backend)
    if random.symbolic.probes and not distribution.is_concave:
        raise OptionError(
            f"the iterative back end needs a log-likelihood that is concave, which that of this "
            f"{distribution.name} model is not; use an exact back end"
        )
    fixed, ridges = whiten_fixed(design.X, used), _ridges(random, used)
    fixed.require_room(random.size)
    engine = fixed, random, random.choice(backend), ridges
    return GeneralisedProblem(design, distribution, observed, *engine, sides, nagq, unit)


def _ridges(random: Structure, used: Floats) -> Ridges:
    ZtZ = np.empty(random.blocks.row.size)
    cross_product(random.blocks, random.values, used, ZtZ)
    return find_ridges(random, used, ZtZ, None, np.empty((0, random.size)), residual=False)
