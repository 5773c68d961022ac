"""What a criterion reports at a point, and its conversion to the optimiser's coordinates."""

import math
from typing import NamedTuple

import numpy as np

from lmm.engine.optimise.point import CORRELATION, DEVIATION, Point, deviation, diagonal_of
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import by_reference, routine

# A generous bound on the relative error of a sum of many rounded terms.
ROUNDING = 2e-14

# Terms that repeat, as those of counts do, are rounded the same way each time, so their errors do
# not cancel. A sum keeps within that bound if it is taken in batches of this many.
BATCH = 512

# The same for a few operations.
EPSILON = 1e-15

# The average information can be singular when there are few levels. This share of a lower bound
# on the expected information keeps it invertible, and barely changes it otherwise.
_RIDGE = 1e-4

# An axis with less than this share of its variation left by the fixed effects is absorbed by them.
_ABSORBED = 1e-9

# The average information lacks the curvature that a standard deviation has by being squared. This
# share of its usual size stands in for it.
_DAMPING = 0.5

# The information of a coordinate that changes nothing.
_IDLE = 1e-30


@by_reference
class Score(NamedTuple):
    """The derivatives of a criterion. A criterion fills them along E_j, then calls `rescale`."""

    gradient: Floats
    information: Floats  # a positive definite stand-in for the Hessian
    observed: Floats  # u' E_j u / sigma^2
    trace: Floats  # tr(E_j (I - S)), its expectation if beta were known
    expected: Floats  # the same, less what REML spends on beta


def empty_score(covariances: int, free: int) -> Score:
    """Room for the derivatives with respect to these numbers of parameters."""
    size = covariances + free
    return Score(np.zeros(size), np.zeros((size, size)), *np.zeros((3, covariances)))


@routine
def rescale(
    coordinates: Ints, start: Ints, point: Point, score: Score, with_information: bool
) -> None:
    """Convert derivatives along Lambda E_j Lambda' to derivatives along basis E_j basis'.

    The average information is also divided by the ratio of observed to expected squares. That is
    one at an interior optimum, and far from it gives Fisher scoring, which solves a balanced
    design in one step. A structured term's E_j needs no conversion.
    """
    H = score.information
    for j in range(coordinates.shape[0]):
        t, a, b = coordinates[j, 0], coordinates[j, 1], coordinates[j, 2]
        if b < 0:
            _rescale_shape(coordinates, j, start[t + 1] - start[t], point, score, with_information)
            continue
        unit = deviation(point.variance[t, a]) * deviation(point.variance[t, b])
        score.gradient[j] /= unit
        at_a, at_b = diagonal_of(coordinates, t, a), diagonal_of(coordinates, t, b)
        expected_a = max(score.expected[at_a], _ABSORBED * score.trace[at_a])
        expected_b = max(score.expected[at_b], _ABSORBED * score.trace[at_b])
        absorbed = expected_a > score.expected[at_a] and expected_b > score.expected[at_b]
        if absorbed:  # the criterion is flat, and the search will settle the tie at zero
            score.gradient[j] = 0.0
        if not with_information:
            continue
        ratio = (score.observed[at_a] / expected_a + score.observed[at_b] / expected_b) / 2
        scale = 1 / (unit * math.sqrt(ratio)) if ratio > 0 and not absorbed else 0.0
        for k in range(H.shape[0]):
            H[j, k] *= scale
            H[k, j] *= scale
        H[j, j] += _RIDGE * abs(expected_a * expected_b) / (unit * unit * (start[t + 1] - start[t]))


@routine
def _rescale_shape(
    coordinates: Ints, j: int, effects: int, point: Point, score: Score, with_information: bool
) -> None:
    """The same for a structured term, whose squares are those along its matrix as a whole."""
    t, kind, H = coordinates[j, 0], coordinates[j, 2], score.information
    observed = expected = trace = size = count = 0.0
    for i in range(coordinates.shape[0]):
        if coordinates[i, 0] == t and coordinates[i, 2] != CORRELATION:
            own, weight = point.shape[t, coordinates[i, 1]], 1.0
            if coordinates[i, 2] == DEVIATION:
                own, weight = own * own, own / 2
            observed += weight * score.observed[i]
            expected += weight * score.expected[i]
            trace += weight * score.trace[i]
            size, count = size + own, count + 1
    if count > 1 and size > 0:  # for each unit of variance
        observed, expected, trace = observed / size, expected / size, trace / size
    absorbed = expected <= _ABSORBED * trace
    if absorbed and abs(score.expected[j]) <= _ABSORBED * abs(score.trace[j]):
        score.gradient[j] = 0.0
    if not with_information:
        return
    expected = max(expected, _ABSORBED * trace)
    scale = math.sqrt(expected / observed) if observed > 0 and not absorbed else 0.0
    for k in range(H.shape[0]):
        H[j, k] *= scale
        H[k, j] *= scale
    least = _RIDGE * expected * expected / effects
    if kind == DEVIATION:
        least = least * size + (0.0 if absorbed else _DAMPING * expected * (count / effects) ** 0.5)
    elif kind == CORRELATION:
        least *= size * size
    H[j, j] += least + _IDLE
