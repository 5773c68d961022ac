"""Gauss rules for the distributions of responses.

The nodes and their chances come from the tridiagonal matrix of the recurrence that a distribution's
orthogonal polynomials obey (Golub and Welsch 1969).
"""

import math

import numpy as np

from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import kernel, routine, streaming
from lmm.runtime.compiled.elementary import exp

SKEWED = 8.0
"""Below this shape or size, a gamma or negative binomial response needs `root_rules`."""

_EPSILON, _NO_MASS = 1e-16, -1e300

# Points with a log mass this far below the largest would draw nodes away, so they join the mode.
_TAIL = 40.0

# The QL method needs two or three sweeps for an eigenvalue; this only bounds the loop.
_MAX_SWEEPS = 60

# For a binomial, b_n is zero once n passes the trials, and the rule is then the distribution.
_ENDED = 1e-9


def gauss_rules(
    mu: Floats, variance: Floats, slope: Floats, quadratic: Floats | float, size: int
) -> tuple[Floats, Floats]:
    """For each mean, a row of responses less that mean, and a row of their chances.

    The variance is quadratic in the mean, with this derivative and this coefficient of mu^2. In
    standard units, a_n = n skewness and b_n = n (1 + (n - 1) quadratic) (Morris 1982).
    """
    deviation, n = np.sqrt(np.maximum(variance, np.finfo(float).tiny))[:, None], np.arange(size)
    growth = 1 + n * np.broadcast_to(quadratic, mu.shape)[:, None]
    nodes, beside = n * slope[:, None] / deviation, np.sqrt((n + 1) * growth * (growth > _ENDED))
    chances = _solved(nodes, beside)
    return deviation * nodes, chances


def root_rules(
    points: Floats, log_masses: Floats, tilts: Floats, size: int
) -> tuple[Floats, Floats]:
    """For each tilt, the rule of masses exp(log_masses + tilt v) at points v, in their fourth root.

    An estimate follows the log of a skewed response, which polynomials in the response itself do
    badly: five of these nodes do better than thirty of those. The recurrence is Stieltjes'.
    """
    nodes, beside = np.empty((2, tilts.size, size))
    _recur(
        points - points[0],
        points**0.25,
        log_masses,
        tilts,
        nodes,
        beside,
        np.empty((2, points.size)),
    )
    chances = _solved(nodes, beside)
    return nodes**4, chances


def rules_of_masses(x: Floats, log_masses: Floats, size: int) -> tuple[Floats, Floats]:
    """For each row of points, the nodes and chances of the rule for these masses."""
    nodes, beside = np.empty((2, len(x), size))
    log_masses = np.fmax(log_masses, _NO_MASS)
    log_masses -= log_masses.max(axis=1, keepdims=True)
    mode = np.take_along_axis(x, log_masses.argmax(axis=1)[:, None], axis=1)
    x = np.where(log_masses < -_TAIL, mode, x)
    _recur_each(np.array(x, order="C"), log_masses, nodes, beside, np.empty((2, x.shape[1])))
    chances = _solved(nodes, beside)
    return np.clip(nodes, x.min(axis=1)[:, None], x.max(axis=1)[:, None]), chances


def _solved(diagonals: Floats, beside: Floats) -> Floats:
    """Turn the diagonals into nodes, and return their chances."""
    first = np.zeros_like(diagonals)
    first[:, 0] = 1
    _diagonalise_each(diagonals, beside, first)
    return first * first


@kernel
def _diagonalise_each(diagonals: Floats, beside: Floats, first: Floats) -> None:
    for i in range(diagonals.shape[0]):
        _diagonalise(diagonals[i], beside[i], first[i])


@kernel
def _recur(
    points: Floats, x: Floats, log_masses: Floats, tilts: Floats, a: Floats, b: Floats, work: Floats
) -> None:
    for i in range(tilts.size):
        _recur_one(points, x, log_masses, tilts[i], a[i], b[i], work)


@kernel
def _recur_each(x: Floats, log_masses: Floats, a: Floats, b: Floats, work: Floats) -> None:
    for i in range(x.shape[0]):
        _recur_one(x[i], x[i], log_masses[i], 0.0, a[i], b[i], work)


@streaming
def _recur_one(
    points: Floats, x: Floats, log_masses: Floats, tilt: float, a: Floats, b: Floats, work: Floats
) -> None:
    """Each polynomial is held times the root of the masses."""
    previous, current, square, moment = work[0], work[1], 0.0, 0.0
    for j in range(x.size):
        previous[j] = 0.0
        current[j] = value = exp((log_masses[j] + tilt * points[j]) / 2)
        square, moment = square + value * value, moment + value * value * x[j]
    coupling = 0.0
    for n in range(a.size):
        a[n], scale = moment / square, 1 / math.sqrt(square)
        centre, square, moment = a[n], 1e-300, 0.0
        for j in range(x.size):
            unit = scale * current[j]
            current[j] = value = (x[j] - centre) * unit - coupling * previous[j]
            previous[j] = unit
            square, moment = square + value * value, moment + value * value * x[j]
        b[n] = coupling = math.sqrt(square)


@routine
def _diagonalise(diagonal: Floats, beside: Floats, first: Floats) -> None:
    """The QL method with Wilkinson's shift, keeping only the first row of the eigenvectors."""
    for top in range(diagonal.size - 1):
        for _ in range(_MAX_SWEEPS):
            end = top
            while end < diagonal.size - 1 and abs(beside[end]) > _EPSILON:
                end += 1
            if end == top:
                break
            half = (diagonal[top + 1] - diagonal[top]) / 2
            root = math.copysign(math.sqrt(half * half + beside[top] ** 2), half)
            x = diagonal[end] - diagonal[top] + beside[top] ** 2 / (half + root)
            bulge = beside[end - 1]
            for k in range(end - 1, top - 1, -1):
                length = math.sqrt(x * x + bulge * bulge)
                c, s = (x / length, bulge / length) if length else (1.0, 0.0)
                if k < end - 1:
                    beside[k + 1] = length
                turn = s * (diagonal[k] - diagonal[k + 1]) + 2 * c * beside[k]
                diagonal[k], diagonal[k + 1] = diagonal[k] - s * turn, diagonal[k + 1] + s * turn
                x = beside[k] = c * turn - beside[k]
                first[k], first[k + 1] = (
                    c * first[k] - s * first[k + 1],
                    s * first[k] + c * first[k + 1],
                )
                if k > top:
                    bulge, beside[k - 1] = s * beside[k - 1], c * beside[k - 1]
