"""The Hessian of the Laplace deviance, by differences of its exact gradient where need be."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from glmm.criterion import LaplaceObjective
from glmm.fixed_hessian import fixed_hessian
from lmm.engine.curvature import Follower, measure_hessian
from lmm.engine.optimise.point import Point
from lmm.engine.optimise.score import Score
from lmm.engine.optimise.step import Quadratic
from lmm.engine.problem import Problem
from lmm.errors import ConvergenceError, ModelTooLargeError
from lmm.runtime.arrays import Floats


class Curvature(NamedTuple):
    """The local model of the deviance at an optimum, and the effects b there."""

    model: Quadratic
    b: Floats

    def covariance(self) -> Floats | None:
        """Twice the inverse Hessian along the boundary, or None if that is not a minimum."""
        free = np.ix_(*[self.model.held == 0] * 2)
        H = (self.model.hessian + np.diag(self.model.bend))[free]
        R, failed = lapack.dpotrf(H) if H.size else (H, 0)
        if failed or not np.isfinite(R).all():
            return None
        covariance, upper = np.zeros_like(self.model.hessian), lapack.dpotri(R)[0] if R.size else R
        covariance[free] = 2 * (upper + np.triu(upper, 1).T)
        return covariance


def measure_curvature(
    problem: Problem, objective: LaplaceObjective, point: Point, also: Follower | None = None
) -> Curvature:
    """The Hessian along every coordinate that the boundary leaves free."""
    modes: list[Floats] = []

    def criterion(at: Point, score: Score, scoring: bool, distance: float) -> tuple[float, float]:
        """Every later call starts from the modes of the first."""
        if modes:
            objective.model.b[:] = modes[0]
            return objective.criterion(at, score, scoring, distance)
        value, noise = objective.criterion(at, score, scoring, distance)
        if np.isnan(value):
            raise ConvergenceError(
                f"the random effects of {problem.design.formula} cannot be found again to full "
                "precision, as happens when means overflow or weights are enormous"
            )
        modes.append(objective.model.b.copy())
        return value, noise

    def in_beta() -> Floats | None:
        try:
            return fixed_hessian(problem.fixed, objective)
        except ModelTooLargeError:
            return None

    is_plain = not (also or problem.random.symbolic.probes or objective.model.rule.nodes.size)
    known = in_beta if is_plain else None
    model = measure_hessian(
        problem, criterion, point, dispersions=problem.dispersions, known=known, also=also
    )
    return Curvature(model, modes[0])
