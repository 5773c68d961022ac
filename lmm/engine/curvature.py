"""The Hessian of a criterion on the boundary's face, by differences of its exact gradient."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lmm.engine.optimise.point import Point, turn_gradient
from lmm.engine.optimise.rescue import Criterion
from lmm.engine.optimise.search import new_search
from lmm.engine.optimise.shapes import room_of
from lmm.engine.optimise.step import Quadratic, find_bounds, move
from lmm.engine.problem import Problem
from lmm.runtime.arrays import Floats

# In standard errors. Truncation is of the order of its square, and rounding is far below that.
_STEP = 1e-4

# Where a factorisation is dear, the levels are so many that a difference to one side will do, and
# so will modes that are found as if from this distance, which spares one step of PIRLS.
_DEAR_DISTANCE = 1e-11

# Conjugate gradients leave fewer digits, so their step and their distance are longer.
_PROBED = 0.1, 1e-6

# In a parameter of the dispersion, whose standard error has no bound as counts near Poisson's.
_LONGEST = 1e-2

_NOTHING = np.empty(0)

Follower: TypeAlias = tuple[Callable[[Floats], Floats], Floats]
"""A function of the criterion's latest call, and room for its derivatives. It is given the rotation
from the point's axes to those of that call."""


def measure_hessian(
    problem: Problem,
    criterion: Criterion,
    point: Point,
    *,
    dispersions: int,
    known: Callable[[], Floats | None] | None = None,
    also: Follower | None = None,
) -> Quadratic:
    """The local model along every coordinate that the boundary leaves free.

    The last free parameters are `dispersions`. After the criterion's first call, which is at the
    point, `known` may give the Hessian in the first ones.
    """
    space, symbolic = problem.random.space, problem.random.symbolic
    coordinates, structured, _, trial, score, local, rotation, _ = new_search(space, point)
    m = len(space.coordinates)
    step, distance = _PROBED if symbolic.probes else (_STEP, _DEAR_DISTANCE * symbolic.is_dear)
    criterion(point, score, True, distance)
    H = local.hessian
    local.gradient[:], H[:] = score.gradient, score.information
    find_bounds(coordinates, structured, point, local)
    units = np.sqrt(H.diagonal())
    steps = _shortened(step / units, problem, point, dispersions)
    local.held[steps == 0] = 1
    free = local.held == 0
    unknown, rotation[:] = free.copy(), np.eye(rotation.shape[1])
    at_point = score.gradient.copy(), also[0](rotation) if also and symbolic.is_dear else _NOTHING
    if known and (block := known()) is not None:
        own = slice(m, m + len(block))
        H[own, own], unknown[own] = block, False

    def values_at(length: float) -> tuple[Floats, Floats]:
        move(coordinates, structured, point, local, length, trial, rotation)
        criterion(trial, score, False, distance)
        turn_gradient(coordinates, rotation.transpose(0, 2, 1).copy(), score.gradient, local.work)
        return score.gradient.copy(), also[0](rotation) if also else _NOTHING

    for j in np.flatnonzero(unknown).tolist():
        local.step[:] = np.arange(steps.size) == j
        ahead = values_at(steps[j])
        behind, sides = (at_point, 1) if symbolic.is_dear else (values_at(-steps[j]), 2)
        H[j, free] = (ahead[0] - behind[0])[free] / (sides * steps[j])
        H[free & ~unknown, j] = H[j, free & ~unknown]
        if also:
            np.divide(ahead[1] - behind[1], sides * steps[j], out=also[1][j])
    H[:] = (H + H.T) / 2
    face = (local.held[:m] > 0, local.bend[:m], units[:m])
    H[:m, :m] += problem.ridges.stiffness(problem.random, point, *face)
    return local


def _shortened(steps: Floats, problem: Problem, point: Point, dispersions: int) -> Floats:
    """The steps, kept within the semidefinite matrices and a dispersion's range."""
    last = slice(steps.size - dispersions, None)
    steps[last] = np.minimum(steps[last], _LONGEST)
    longest = room_of(problem.random.space, point) / 2
    for j, (t, a, c) in enumerate(problem.random.space.entries):
        longest[j] = longest[j] if point.variance[t, a] else _STEP * point.variance[t, c]
    steps[: longest.size] = np.minimum(steps[: longest.size], longest)
    return steps
