"""The generalised linear mixed model as a problem: its work space and its optimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmm.families import LaplaceFamily, find_family
from glmm.hessian import Curvature, measure_curvature
from glmm.objective import LaplaceObjective
from glmm.separation import may_be_separated, separating_direction
from lmm.arrays import Floats
from lmm.design import Design
from lmm.equations import equations_at
from lmm.errors import ConvergenceWarning, DataError, notify
from lmm.family import refuse_constant
from lmm.optimise.minimum import Minimum, SecondStart
from lmm.optimise.point import Point, spherical_point
from lmm.problem import CrossProducts, Effort, Optimum, Problem, weighted_cross_products
from lmm.random.products import cross_product
from lmm.random.structure import Structure, build_structure
from lmm.ridges import Ridges, find_ridges
from lmm.whiten import Whitened, whiten

# On the scale of a link, random effects are rarely far from this variance.
_START_VARIANCE = 0.5
_SECOND_VARIANCE = 5.0


@dataclass(frozen=True, eq=False)
class GeneralisedProblem(Problem):
    """A non-Gaussian model, fitted by the Laplace approximation."""

    family: LaplaceFamily

    @property
    def second_start(self) -> SecondStart:
        return SecondStart(_SECOND_VARIANCE, self.family.widest_deviation**2 / 2)

    def recipe(self) -> tuple[Callable[..., Problem], dict[str, Any]]:
        return generalised_problem, {"family": self.family.name, "link": self.family.link}

    def cross_products(self, optimum: Optimum) -> CrossProducts:
        return weighted_cross_products(self.fixed, self.random, self.working_weights(optimum))

    def covariance(self, optimum: Optimum) -> Floats:
        """From the Hessian over all parameters, as in lme4, so theta's uncertainty counts."""
        m, p = len(self.random.blocks.coordinates), len(self.fixed.rows)
        if m:
            covariance = self.curvature(optimum).covariance()
            if covariance is not None:
                return covariance[m : m + p, m : m + p]
            notify(
                "the Hessian is not positive definite, so standard errors treat the random "
                "effects' covariance as known",
                ConvergenceWarning,
            )
        return equations_at(self, optimum).fixed_covariance()

    def curvature(self, optimum: Optimum) -> Curvature:
        """The Hessian of the deviance at an optimum."""
        return measure_curvature(self, self.objective(), optimum.point)

    def residual_deviation(self, optimum: Optimum) -> float | None:
        return self.family.residual_deviation(optimum.dispersion)

    def objective(self, *, native: bool = True) -> LaplaceObjective:
        data = (self.observed, self.fixed.rows, self.design.offset)
        return LaplaceObjective(self.family, self.random, *data, native=native)

    def solve(
        self, start: Point | None = None, *, native: bool = False, effort: Effort = "thorough"
    ) -> Optimum:
        objective, p = self.objective(native=native), len(self.fixed.rows)
        found = self._minimise(objective, start or self._rough_point(), effort)
        rows = objective.model.rows
        return Optimum(
            found.point,
            found.point.free[:p],
            objective.model.modes.u.copy(),
            objective.linear_predictor(),
            float(rows.dispersion[0]),
            found.value - 2 * self.family.constant(self.observed),
            self._diagnose(found, rows.w),
        )

    def _diagnose(self, found: Minimum, working_weights: Floats) -> str | None:
        """Why the end of a search is not an optimum to rely on, if it is not."""
        if math.isnan(found.value):
            return "the means overflow; an offset belongs on the link's scale, as in offset(log(t))"
        suspect = not found.converged or may_be_separated(self.fixed.rows, working_weights)
        separation = self._separating_effects() if suspect else None
        return separation or self._separating_levels(found.point) or found.failure

    def is_separated(self, optimum: Optimum) -> bool:
        return bool(self._separating_levels(optimum.point) or self._separating_effects())

    def _separating_levels(self, point: Point) -> str | None:
        for term, variances in zip(self.design.terms, point.variance, strict=True):
            if not term.isotropic and variances.sum() > self.family.widest_deviation**2:
                return (
                    f"the levels of {term.group!r} nearly separate the responses: their standard "
                    f"deviation reaches {math.sqrt(variances.sum()):.3g} on the link's scale, "
                    "where the Laplace approximation fails"
                )
        return None

    def _rough_point(self) -> Point:
        """Regress a rough linear predictor on the whitened columns. A dispersion starts at 1."""
        rough = self.family.rough_eta(self.observed) - self.design.offset
        beta = self.fixed.rows @ (rough * (self.observed.weights > 0)) / rough.size
        free = np.append(beta, np.zeros(self.family.dispersions))
        return spherical_point(self.random.blocks.dimension, _START_VARIANCE, free)

    def _separating_effects(self) -> str | None:
        y, weights = self.observed
        direction = separating_direction(self.fixed.rows, *self.family.extremes(y), weights > 0)
        if direction is None:
            return None
        sizes = np.abs(self.fixed.transform @ direction) * np.abs(self.design.X).max(axis=0)
        names = np.array(self.design.fixed_names)[sizes > 1e-6 * sizes.max()]
        return (
            f"the fixed effects {', '.join(names)} separate the responses, so their estimates are "
            "infinite; drop or merge the term or level that predicts its rows perfectly"
        )


def generalised_problem(
    design: Design, backend: str, *, family: str, link: str | None
) -> GeneralisedProblem:
    """Check the response against its family, and whiten and analyse the design."""
    distribution = find_family(family, link)
    observed = distribution.observe(design.response, design.weights)
    refuse_constant(design.response, observed)
    for term in design.terms:
        if len(term.levels) >= observed.y.size and distribution.is_binary(observed):
            raise DataError(
                f"the grouping factor {term.group!r} has a level for every row, and single binary "
                "responses say nothing about its variance; remove the term"
            )
    used = (design.weights > 0).astype(float)  # not the trials, which a refit may change
    random = build_structure(design.terms, used, backend)
    fixed, ridges = whiten(design.X, used), _ridges(random, used)
    return GeneralisedProblem(design, distribution, observed, fixed, random, backend, ridges)


def _ridges(random: Structure, used: Floats) -> Ridges:
    ZtZ, none = np.empty(random.blocks.row.size), Whitened(np.empty((0, used.size)), np.eye(0))
    cross_product(random.blocks, random.values, used, ZtZ)
    return find_ridges(random, used, ZtZ, none, np.empty((0, random.size)), residual=False)
