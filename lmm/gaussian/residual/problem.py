"""A linear mixed model with a residual structure as a problem, and its fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from lmm.design import Design
from lmm.design.matrices.columns import check_size
from lmm.design.side import NO_SIDE, Side
from lmm.engine.factor.iterative.symbolic import errors_of
from lmm.engine.factor.symbolic import analyse
from lmm.engine.optimise.minimum import revisit
from lmm.engine.optimise.point import Point
from lmm.engine.problem import CrossProducts, Effort, Sampler
from lmm.engine.random.chains import has_hubs
from lmm.errors import DataError, OptionError
from lmm.gaussian.problem import LinearFit, LinearProblem, linear_problem
from lmm.gaussian.residual.covariance import Covariance, Residuals, residuals_of
from lmm.gaussian.residual.criterion import ResidualObjective, Sorted
from lmm.gaussian.residual.curvature import Sensitivity, sensitivity
from lmm.gaussian.residual.identification import require_identified, runaway
from lmm.gaussian.residual.meetings import find_meetings, in_order, weighted_products
from lmm.gaussian.residual.search import Searches
from lmm.runtime.arrays import Floats

# With more rows than this, a correlation of one parameter has no rival optimum in practice.
_FEW_ROWS = 5000


@dataclass(frozen=True, eq=False)
class ResidualProblem(LinearProblem):
    """The free parameters are those of `residuals`. `products` know nothing of them."""

    residuals: Residuals
    columns: Sorted

    @property
    def dispersions(self) -> int:
        return self.family.dispersions + self.residuals.size

    @property
    def corrections(self) -> tuple[str, ...]:
        """cAIC4's form of the correction would change with the choice of a reference variance."""
        return ("exact", "bootstrap")

    def with_design(self, design: Design) -> LinearProblem:
        return gaussian_problem(design, self.backend, reml=self.restricted)

    def fit_at(self, **optimum: Any) -> ResidualFit:
        return ResidualFit(self, **optimum)

    def by_maximum_likelihood(self) -> Self:
        if not self.reml:
            return self
        plain = linear_problem(replace(self.design, side=NO_SIDE), self.backend, reml=False)
        return replace(self, restricted=False, ridges=replace(plain.ridges, with_residual=None))

    def objective(self, *, native: bool = True) -> ResidualObjective:
        return self._objective_of(self._least_squares()[1], native)

    def _objective_of(self, residual: Floats, native: bool) -> ResidualObjective:
        parts = self.random, self.residuals, self.columns, residual
        return ResidualObjective(*parts, nu=self.nu, reml=self.reml, native=native)

    def _solve(self, start: Point | None, native: bool, effort: Effort) -> ResidualFit:
        coefficients, residual = self._least_squares()
        objective = self._objective_of(residual, native)
        starts = [start] if start else self._starts(objective, residual)
        settle = partial(
            self._minimise, objective, effort="local" if effort == "local" else "plain"
        )
        again = self.second_start if effort == "thorough" else None
        searches = Searches(self.random, self.residuals, objective, settle)
        found = searches.lowest(starts, again) if starts else None
        if not (found and math.isfinite(found.value)):
            raise DataError(
                f"with {self.design.side.formulas}, the residuals' covariance is singular to "
                "rounding; are some rows nearly at the same time or place, or an offset extreme?"
            )
        beta, u, Zb = objective.solution()
        t = float(objective.r @ objective.e + u @ u)
        fitted = self.observed.y - residual + self.fixed.times(beta) + Zb
        return ResidualFit(
            self,
            found.point._replace(free=self.residuals.canonical(found.point.free)),
            coefficients + beta,
            u,
            fitted,
            math.sqrt(t / self.nu),
            self._with_constants(found.value, t, objective),
            runaway(self.random, self.residuals, objective, found) or found.failure,
            errors_of(objective.engine),
        )

    def _starts(self, objective: ResidualObjective, residual: Floats) -> list[Point]:
        """Without random effects to hide them, the variances start from the residuals' own."""
        residuals, law = self.residuals, self.residuals.law
        delta = np.zeros(len(residuals.D))
        if not self.design.terms:
            sizes = np.abs(residual[residuals.order]) * np.exp(-residuals.known)
            delta = residuals.D @ np.log(sizes + np.median(sizes) / 100 + 1e-12 * sizes.max())
        few = law.rugged or (self.design.terms and self.nobs <= _FEW_ROWS)
        owns = law.starts() + law.starts_from(partial(residuals.autocorrelations, residual))
        phis = [np.append(own, delta / residuals.order.size) for own in owns]
        if self.design.terms and not any(map(objective.weigh, phis)):
            return []
        return [self._first_point(objective, phi) for phi in phis[: None if few else 1]]

    def require_identified(self) -> None:
        """Refuse parameters of the residuals that the design leaves open."""

        def objective_of(residuals: Residuals, y: Floats) -> ResidualObjective:
            return replace(self, residuals=residuals)._objective_of(y, native=True)

        require_identified(self.design, self.random, self.residuals, objective_of)


@dataclass(frozen=True, eq=False)
class ResidualFit(LinearFit):
    """Its `dispersion` is the sigma of a typical row, to which all covariances are relative."""

    problem: ResidualProblem

    def objective(self) -> ResidualObjective:
        """The criterion, at this fit."""
        objective = self.problem.objective(native=False)
        revisit(self.random.space, objective.criterion, self.point)
        return objective

    @cached_property
    def R(self) -> Covariance:
        """The relative covariance of the residuals."""
        found = self.problem.residuals.at(self.point.free)
        assert found is not None
        return found

    @cached_property
    def _products(self) -> CrossProducts:
        objective = self.problem.objective()
        objective.weigh(self.point.free)
        return objective.products()

    def cross_products(self) -> CrossProducts:
        return self._products

    def weighted_square(self, values: Floats) -> Floats:
        residuals, (blocks, meetings, _, _) = self.problem.residuals, self.problem.columns
        U, out = values.take(residuals.order, axis=1) * self.R.scales, np.empty(blocks.row.size)
        weighted_products(blocks, meetings, residuals.arrangement.band, self.R.C.inverse, U, out)
        return out

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """The Hessian, and what follows from it."""
        problem = self.problem
        with self.random.symbolic.watched("the Hessian"):
            return sensitivity(problem, problem.objective(native=False), self.point, problem.nu)

    @property
    def reported_dispersion(self) -> float:
        with np.errstate(over="ignore"):
            return self.dispersion * float(
                np.exp(self.problem.residuals.intercept(self.point.free))
            )

    def residual_parameters(self) -> dict[str, float]:
        residuals = self.problem.residuals
        return dict(zip(residuals.names, residuals.reported(self.point.free).tolist(), strict=True))

    def describe_dispersion(self) -> str | None:
        residuals = self.problem.residuals
        return residuals.law.remark(residuals.split(self.point.free)[0])

    @property
    def is_void(self) -> bool:
        """Whether the correlation of the residuals is at its bound of zero."""
        residuals = self.problem.residuals
        return residuals.law.is_void(residuals.split(self.point.free)[0])

    def boundaries(self) -> list[str]:
        return ["the correlation of the residuals is zero"] if self.is_void else []

    def without_void(self) -> LinearFit:
        if not self.is_void:
            return self
        side, delta = self.design.side, self.problem.residuals.split(self.point.free)[1]
        problem = self.problem.with_design(replace(self.design, side=side.without("correlation")))
        with self.random.symbolic.blas_threads():
            fit = problem.solve(self.point._replace(free=delta.copy()), effort="local")
        assert isinstance(fit, LinearFit)
        return fit

    def triangles(self) -> list[Floats]:
        """They are relative to the sigma that is reported."""
        ratio = np.exp(-self.problem.residuals.intercept(self.point.free))
        return [ratio * triangle for triangle in super().triangles()]

    def precisions(self) -> Floats:
        return self.problem.residuals.spread(self.R.scales**2, self.eta.size)

    working_weights = precisions

    def decorrelated(self, x: Floats) -> Floats:
        residuals, (scales, C, *_) = self.problem.residuals, self.R
        weighted = scales * C.solve(x[None, residuals.order] * scales)[0]
        return residuals.spread(weighted / self.observed.weights[residuals.order], x.size)

    def whitened(self, pearson: Floats) -> Floats:
        residuals = self.problem.residuals
        return residuals.spread(self.R.C.whiten(pearson[None, residuals.order])[0], pearson.size)

    def leverages(self) -> Floats:
        """The diagonal of the hat matrix, which is not symmetric."""
        return self.problem.residuals.spread(self.objective().leverages(), self.eta.size)

    def conditional_loglik(self) -> float:
        z = self.whitened((self.observed.y - self.eta) * np.sqrt(self.precisions() / self.scale))
        constant = self.problem.nobs * math.log(2 * math.pi * self.scale)
        return -float(constant + self.R.log_determinant + z @ z) / 2

    def sampler(self, rows: tuple[Floats, Side, pd.Index[Any]] | None = None) -> Sampler:
        residuals = self.problem.residuals.on(*rows) if rows else self.problem.residuals
        if (R := residuals.at(self.point.free) if rows else self.R) is None:
            raise DataError("the fitted correlations are impossible for the groups of these rows")
        return lambda rng, eta: eta + self.dispersion * residuals.draw(rng, R, eta.size)


def gaussian_problem(design: Design, backend: str, *, reml: bool) -> LinearProblem:
    """The problem of a Gaussian model, with the residual structure that its design may have."""
    if not design.side.formulas:
        return linear_problem(design, backend, reml=reml)
    plain = linear_problem(replace(design, side=NO_SIDE), backend, reml=reml)
    residuals, random, fixed = residuals_of(design), plain.random, plain.fixed
    blocks, meetings = find_meetings(random.blocks, residuals.order, residuals.arrangement.band)
    if blocks is not random.blocks:
        if random.symbolic.probes:
            raise OptionError(
                f"the iterative back end cannot fit {design.side.formulas.correlation}, as the "
                "levels of a random term change within its groups; use an exact back end"
            )
        exact = backend.replace("iterative", "native")
        symbolic = analyse(
            blocks.row, blocks.column, random.size, exact, hubs=has_hubs(design.terms)
        )
        random = replace(random, blocks=blocks, symbolic=symbolic)
    random = replace(random, space=random.space._replace(mend=residuals.mend))
    check_size(range(2 * fixed.size), design.weights.size)
    X = np.ascontiguousarray(fixed.times(np.eye(fixed.size))[residuals.order].T)
    Z = np.ascontiguousarray(random.values[:, residuals.order])
    columns = Sorted(in_order(blocks, residuals.order), meetings, Z, X)
    ridges = replace(plain.ridges, with_residual=None)
    shared = plain.family, plain.observed, fixed, random, plain.backend, ridges, plain.products
    problem = ResidualProblem(design, *shared, reml, residuals, columns)
    problem.require_identified()
    return problem
