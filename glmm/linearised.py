"""An approximation to every row's refit at once, for about the cost of two fits."""

from typing import NamedTuple

import numpy as np

from glmm.hessian import Curvature, measure_curvature
from glmm.problem import LaplaceFit
from lmm.fitted.predict.combinations import Combinations
from lmm.runtime.arrays import Floats

# Newton's method on one row's equation, with steps of at most one unit of eta.
_STEPS = 8


class Linearised(NamedTuple):
    """Each row's approximate change in eta, and a guide to how wrong that may be."""

    changes: Floats
    first_order: Floats  # the derivative of each row's eta in its response, times the change
    doubt: Floats
    curvature: Curvature


def linearise(fit: LaplaceFit, changed: Floats) -> Linearised:
    """The response of each row's eta to its own change: through the modes, then the parameters.

    The row's own likelihood is kept exact, and the rest of the model is taken as quadratic. The
    gradient changes with the row's weighted response by d(U a - 2 eta) / d(parameters).
    """
    (y, w), given, family = fit.observed, fit.given, fit.family
    objective = fit.problem.objective()
    slopes = np.zeros((len(fit.random.space.coordinates) + fit.point.free.size, 2, y.size))

    def per_row(_: Floats) -> Floats:
        return np.array([objective.linear_predictor(), objective.determinant_slope()])

    curvature = measure_curvature(fit.problem, objective, fit.point, (per_row, slopes))
    h, mu, information = objective.leverage_forms(), family.mean(given), w * family.slope(given)
    variance = h / np.maximum(1 - information * h, 1e-12)  # of eta, given the other rows
    push = w * (changed - y)

    own = np.zeros(y.size)
    for _ in range(_STEPS):
        moved = given.moved(own[None])
        gap = variance * (push - w * (family.mean(moved) - mu)) - own
        own += np.clip(gap / (1 + variance * w * family.slope(moved)), -1, 1)

    covariance = curvature.covariance()
    if covariance is None:
        rows = Combinations(fit.design.X, fit.design.terms)
        return Linearised(own, rows.variance(fit) * push, np.abs(own), curvature)
    pull = (slopes[:, 0] - slopes[:, 1] / 2) * push
    step = covariance @ pull
    through_parameters = (slopes[:, 0] * step).sum(axis=0)
    distance = (pull * step).sum(axis=0)
    doubt = distance * (np.sqrt(distance) + np.abs(own)) + np.abs(own) ** 3 / 100
    return Linearised(own + through_parameters, h * push + through_parameters, doubt, curvature)
