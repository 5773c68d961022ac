"""What follows from the Hessian H of the criterion F in gamma = (psi, phi).

At the optimum dF/dgamma = 0, and dF/dy = 2 nu e / t. So the estimates respond to y by
-H^-1 d(2 nu e / t)/dgamma, and

    tr(dy_hat / dy) = tr(hat matrix) - tr(H^-1 d(2 nu e / t)'/dgamma dy_hat/dgamma)

All three derivatives come from the same central differences of exact values.
"""

from typing import NamedTuple

import numpy as np

from lmm.engine.curvature import measure_hessian
from lmm.engine.optimise.minimum import revisit
from lmm.engine.optimise.point import Point
from lmm.engine.problem import Problem
from lmm.gaussian.hessian import Hessian
from lmm.gaussian.residual.criterion import ResidualObjective
from lmm.runtime.arrays import Floats


class Sensitivity(NamedTuple):
    """H on the boundary's face, and the derivatives in gamma that go with it."""

    H: Hessian
    products: Floats  # of those of dF/dy and of the residuals
    covariance: Floats  # those of the covariance of beta
    conditional: Floats  # what H would be in phi, were the random effects known

    def uncounted(self) -> float:
        """By how much phi's estimation costs more than one df each, to second order.

        Each costs its variance over the one that it would have with the random effects known.
        """
        count = np.count_nonzero(self.conditional.diagonal())
        return float(np.trace(self.H.solve(self.conditional))) - count

    def correction(self) -> float:
        """What estimating gamma adds to the hat matrix's trace."""
        return float(np.trace(self.H.solve(self.products)))


def sensitivity(
    problem: Problem, objective: ResidualObjective, point: Point, nu: int
) -> Sensitivity:
    """That of an optimum."""
    n, p, size = problem.nobs, problem.fixed.size, point.free.size
    m = len(problem.random.space.coordinates)
    changes = np.zeros((m + size, 2 * n + p * p))

    revisit(problem.random.space, objective.criterion, point)
    whole, conditional = (
        objective.gram(point)[1][-size - 1 :, -size - 1 :],
        np.zeros((m + size,) * 2),
    )
    conditional[m:, m:] = (whole - np.outer(whole[-1], whole[-1]) / whole[-1, -1])[:-1, :-1]
    conditional *= nu / objective.sum_of_squares()

    def followed(_: Floats) -> Floats:
        scales, slope = objective.R.scales, 2 * nu / objective.sum_of_squares()
        parts = slope * scales * objective.e, objective.r / scales, objective.fixed_covariance()
        return np.concatenate(parts, axis=None)

    model = measure_hessian(
        problem, objective.criterion, point, dispersions=size, also=(followed, changes)
    )
    H = model.hessian + np.diag(model.bend)
    units = np.sqrt(np.abs(model.hessian.diagonal()) + np.abs(model.bend))
    products = changes[:, :n] @ changes[:, n : 2 * n].T
    covariance = changes[:, 2 * n :].reshape(len(H), p, p).copy()
    hessian = Hessian(H, units, (model.held == 0) & (units > 0))
    return Sensitivity(hessian, products, covariance, conditional)


def error_slopes(
    problem: Problem, objective: ResidualObjective, point: Point, X: Floats, U: Floats
) -> Floats:
    """The derivatives in gamma of the logs of the objective's `error_variances`."""
    size = point.free.size
    slopes = np.zeros((len(problem.random.space.coordinates) + size, len(X)))

    def followed(_: Floats) -> Floats:
        return np.log(objective.error_variances(X, U))

    measure_hessian(problem, objective.criterion, point, dispersions=size, also=(followed, slopes))
    return slopes
