"""One Newton step that keeps every covariance matrix positive semidefinite."""

from typing import NamedTuple

import numpy as np

from lmm.engine.optimise.point import (
    CORRELATION,
    Point,
    Space,
    Structured,
    copy_point,
    diagonal_of,
    turn_basis,
)
from lmm.engine.optimise.structured import realise, rho_is_idle
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import by_reference, kernel, routine
from lmm.runtime.compiled.dense import cholesky, cholesky_solve, diagonalise, dot, fill

# Keeps the factorisation going when two parameters cannot be told apart.
_JITTER = 1e-11

# A variance that lowers the criterion by less than this, or lies a hundred-thousandth of a standard
# error from zero, is zero. This settles exact ties, where the derivative at zero has no sign.
NEGLIGIBLE = 1e-10

# An axis that a limit on the rank keeps empty competes for a place once it wants this share of an
# occupied axis's variance. That is also the share of the curvature which its bend takes away.
COMPETING = 0.1

# A step to a correlation's limit can miss it by this much.
_ROUNDED = 1e-15


@by_reference
class Quadratic(NamedTuple):
    """The local model g'x + x'(H + diag(bend))x / 2 of a criterion, and its minimiser."""

    gradient: Floats
    hessian: Floats
    bend: Floats
    step: Floats
    held: Floats  # one where a coordinate is held at its bound
    barred: Floats  # one where a limit on the rank holds it, whatever its gradient
    work: Floats
    system: Floats
    room: Floats  # the least and the greatest step of each coordinate
    spare: Floats  # two matrices as large as any term's


def empty_quadratic(space: Space, free: int) -> Quadratic:
    """Room for a model of the covariances and this many free parameters."""
    size = len(space.coordinates) + free
    gradient, bend, step, held, barred, work = np.zeros((6, size))
    hessian, system = np.zeros((2, size, size))
    barred[: size - free] = space.barred
    k = space.structured.lags.shape[1] or size
    spare = np.zeros((2, k if space.structured.terms else 1, k))
    return Quadratic(
        gradient, hessian, bend, step, held, barred, work, system, np.zeros((2, size)), spare
    )


@kernel
def find_bounds(coordinates: Ints, structured: Structured, point: Point, model: Quadratic) -> None:
    """Mark the coordinates that the boundary holds, and how it bends the others.

    A covariance x with an axis whose variance is pressed against zero needs that variance to be
    x^2 / d, where d is the other axis's variance. Its cost is a curvature in x, which is negative
    where only a limit on the rank keeps that variance from growing.
    """
    g = model.gradient
    fill(model.bend, 0.0)
    fill(model.held, 0.0)
    fill(model.room[0], -np.inf)
    fill(model.room[1], np.inf)
    for j in range(coordinates.shape[0]):
        t, a, b = coordinates[j, 0], coordinates[j, 1], coordinates[j, 2]
        own, other = point.variance[t, a], point.variance[t, b]
        at = diagonal_of(coordinates, t, a)
        if a == b:
            model.room[0, j] = -own
        if other == 0:
            pressed = g[j] >= -np.sqrt(NEGLIGIBLE * abs(model.hessian[j, j]))
            model.held[j] = a != b or pressed or model.barred[j] > 0
        elif a != b and (model.barred[at] > 0 or g[at] > own * abs(model.hessian[at, at])):
            model.bend[j] = 2 * g[at] / other
    for i in range(structured.coordinates.shape[0]):
        t, place = structured.coordinates[i, 0], structured.coordinates[i, 1]
        j, value = coordinates.shape[0] + i, point.shape[t, place]
        if structured.coordinates[i, 2] == CORRELATION and rho_is_idle(point, t):
            model.held[j] = 1
            continue
        below, above = structured.limits[i, 0] - value, structured.limits[i, 1] - value
        slight = np.sqrt(NEGLIGIBLE * abs(model.hessian[j, j]))
        model.held[j] = (below == 0 and g[j] >= -slight) or (above == 0 and g[j] <= slight)
        model.room[0, j], model.room[1, j] = below, above


@routine
def is_in_a_corner(first: int, count: int, model: Quadratic) -> bool:
    """Whether one of these coordinates of a shape is held, though no gradient presses it."""
    cornered = False
    for j in range(first, first + count):
        slight = model.gradient[j] ** 2 <= NEGLIGIBLE * abs(model.hessian[j, j])
        cornered |= model.held[j] > 0 and slight
    return cornered


@routine
def plan_step(coordinates: Ints, structured: Structured, point: Point, model: Quadratic) -> float:
    """Minimise the model within the bounds. Returns -g'x, or NaN if it has no minimum.

    Walks towards the Newton point, and holds each coordinate that reaches a bound on the way.
    """
    x, towards = model.step, model.work
    find_bounds(coordinates, structured, point, model)
    fill(x, 0.0)
    while True:
        while not _newton_direction(model):
            if not _ease_bends(model):
                return np.nan
        share, blocked, bound = 1.0, -1, 0.0
        for j in range(x.size):
            ahead = model.room[1 if towards[j] > 0 else 0, j]
            if not model.held[j] and share * abs(towards[j]) > abs(ahead - x[j]):
                share, blocked, bound = abs((ahead - x[j]) / towards[j]), j, ahead
        for j in range(x.size):
            x[j] += share * towards[j]
        if blocked < 0:
            _settle_ties(model)
            return -dot(model.gradient, x)
        x[blocked], model.held[blocked] = bound, 1


@routine
def _ease_bends(model: Quadratic) -> bool:
    """Halve the negative bends, which can leave a model without a minimum. False if none is."""
    eased = False
    for j in range(model.bend.size):
        if model.bend[j] < 0:
            slight = not _JITTER * abs(model.hessian[j, j]) < -model.bend[j] < np.inf
            model.bend[j], eased = 0.0 if slight else model.bend[j] / 2, True
    return eased


@routine
def _settle_ties(model: Quadratic) -> None:
    for j in range(model.step.size):
        nearest = model.room[0 if -model.room[0, j] <= model.room[1, j] else 1, j]
        farthest = max(abs(nearest), abs(nearest - model.step[j]))
        if farthest < np.inf and farthest**2 * model.hessian[j, j] < NEGLIGIBLE / 10:
            model.step[j], model.held[j] = nearest, 1


@routine
def _newton_direction(model: Quadratic) -> bool:
    """From the step so far to the model's minimum over the coordinates that are not held."""
    x, H, A, held = model.step, model.hessian, model.system, model.held
    for j in range(x.size):
        for k in range(j):
            A[j, k] = 0.0 if held[j] or held[k] else H[j, k]
        A[j, j] = 1.0 if held[j] else (H[j, j] + model.bend[j]) * (1 + _JITTER)
        slope = model.gradient[j] + dot(H[j], x) + model.bend[j] * x[j]
        model.work[j] = 0.0 if held[j] else -slope
    if not cholesky(A, x.size):
        return False
    cholesky_solve(A, model.work)
    return True


@kernel
def move(
    coordinates: Ints,
    structured: Structured,
    base: Point,
    model: Quadratic,
    length: float,
    trial: Point,
    rotation: Floats,
) -> None:
    """Take `length` times the step, and project each matrix onto the semidefinite ones."""
    copy_point(base, trial)
    x, A, m = model.step, model.system, coordinates.shape[0]
    for j in range(base.free.size):
        trial.free[j] += length * x[x.size - base.free.size + j]
    j = 0
    for t in range(base.variance.shape[0]):
        k = rank = 0
        while j < m and coordinates[j, 0] == t:
            a, b = coordinates[j, 1], coordinates[j, 2]
            A[a, b] = A[b, a] = length * x[j] + (base.variance[t, a] if a == b else 0.0)
            if a == b:
                k, rank = k + 1, rank + (A[a, a] > 0)
            j += 1
        diagonalise(A, rotation[t], 0, k)
        turn_basis(trial.basis[t], rotation[t], model.spare[0, 0])
        for a in range(k):
            trial.variance[t, a] = max(A[a, a], 0.0) if a < rank else 0.0
    for i in range(structured.coordinates.shape[0]):
        t, place = structured.coordinates[i, 0], structured.coordinates[i, 1]
        value = base.shape[t, place] + length * x[m + i]
        low, high = structured.limits[i, 0], structured.limits[i, 1]
        value = low if value < low * (1 - _ROUNDED) else value
        trial.shape[t, place] = high if value > high * (1 - _ROUNDED) else value
    realise(structured, trial, rotation, model.spare)
