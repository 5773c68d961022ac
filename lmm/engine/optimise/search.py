"""The search for an optimum: scoring from afar, then BFGS, with a backtracking line search.

The search does not call the criterion. Its caller evaluates `search.trial` into `search.score`
and hands the value to `advance`, so the same code serves loops in Python and in kernels.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmm.engine.optimise.point import (
    Point,
    Space,
    Structured,
    copy_point,
    turn_basis,
    turn_gradient,
    turn_hessian,
)
from lmm.engine.optimise.score import Score, empty_score
from lmm.engine.optimise.step import NEGLIGIBLE, Quadratic, empty_quadratic, move, plan_step
from lmm.runtime.arrays import Floats, Ints, record
from lmm.runtime.compiled import by_reference, kernel, routine
from lmm.runtime.compiled.dense import assign, diagonalise, dot

RUNNING, CONVERGED, FAILED = 0, 1, 2

# Progress is measured by the Newton decrement g'H^-1 g: twice what the criterion can still fall,
# and twice the squared distance to the optimum in standard errors, whatever the units.
TOLERANCE = 1e-14

# A large model's criterion has fewer decimals. It stops at this share of its own rounding error.
_SHARE_OF_ROUNDING, _LOOSEST = 1e-4, 1e-11

# When neither it nor the criterion falls beyond rounding, this much (2e-4 standard errors) will do.
_ROUNDING_TOLERANCE = 1e-7
_PATIENCE = 4

# Within about a standard error, differences of gradients know more than the information does.
_NEAR = 2.0

_SUFFICIENT_FALL = 1e-4
_BACKTRACK = 0.4
_SHORTEST = 1e-9

_STATE = record(
    [
        ("value", float),  # of the criterion at the base point
        ("noise", float),  # the error of that value
        ("decrement", float),
        ("least", float),  # the decrement when it last halved
        ("length", float),  # the share of the step that led to the trial; 0 at the base itself
        ("tolerance", float),
        ("stalls", np.int64),
        ("status", np.int64),
        ("scoring", np.int64),  # whether the trial's information is wanted
        ("scored", np.int64),  # whether the model holds the information at the base point
    ]
)


@by_reference
class Search(NamedTuple):
    """The state of one search."""

    coordinates: Ints  # of the terms without a structure
    structured: Structured
    base: Point
    trial: Point
    score: Score
    model: Quadratic
    rotation: Floats  # from the bases of `base` to those of `trial`
    state: NDArray[Any]


def new_search(space: Space, start: Point) -> Search:
    """A search that is about to evaluate its start, which must keep within the ranks."""
    free = start.free.size
    tolerance = space.tolerance or TOLERANCE
    state = np.array([(np.inf, 0, np.inf, np.inf, 0, tolerance, 0, RUNNING, 1, 1)], _STATE)
    score, model = empty_score(len(space.coordinates), free), empty_quadratic(space, free)
    points = start.copy(), start.copy()
    return Search(space.entries, space.structured, *points, score, model, start.basis.copy(), state)


@routine
def restart(search: Search, start: Point, hessian: Floats, tolerance: float) -> None:
    """Begin again, near an optimum whose Hessian is known."""
    copy_point(start, search.base)
    copy_point(start, search.trial)
    for j in range(hessian.shape[0]):
        assign(search.model.hessian[j], 1.0, hessian[j])
    state = search.state[0]
    state.value = state.least = np.inf
    state.decrement, state.length, state.tolerance = _NEAR, 0.0, tolerance
    state.stalls = state.scoring = state.scored = 0


@kernel
def advance(search: Search, value: float, noise: float) -> int:
    """Take the criterion at the trial point, and choose the next trial or stop."""
    state = search.state[0]
    state.status = RUNNING
    # From afar the decrement can promise far too much, so only its first unit is asked for.
    needed = _SUFFICIENT_FALL * state.length * min(state.decrement, 1) if state.length else -np.inf
    fall, rounding = state.value - value, state.noise + noise + NEGLIGIBLE
    if value < np.inf and fall >= needed - rounding:
        state.stalls = state.stalls + 1 if fall < rounding else 0
        state.noise = noise
        _accept(search, value)
    elif state.length > (_SHORTEST if state.scored else _BACKTRACK**3):
        state.length *= _BACKTRACK
    else:
        _fall_back(search)
    if state.status == RUNNING and state.length:
        move(
            search.coordinates,
            search.structured,
            search.base,
            search.model,
            state.length,
            search.trial,
            search.rotation,
        )
    else:
        copy_point(search.base, search.trial)
    return int(state.status)


@routine
def _fall_back(search: Search) -> None:
    """Replace a Hessian that has misled the search by the information, or give up."""
    state = search.state[0]
    if state.scored:
        state.status = FAILED
    state.scoring, state.scored, state.length = 1, 1, 0.0


@routine
def _accept(search: Search, value: float) -> None:
    state, model = search.state[0], search.model
    if state.scoring:
        for j in range(model.gradient.size):
            assign(model.hessian[j], 1.0, search.score.information[j])
    elif state.length:
        _update_hessian(search)
    assign(model.gradient, 1.0, search.score.gradient)
    copy_point(search.trial, search.base)
    _align_null_spaces(search)
    state.value, state.scored = value, state.scoring
    decrement = plan_step(search.coordinates, search.structured, search.base, model)
    if not abs(decrement) < np.inf:
        _fall_back(search)
        return
    if decrement < state.least / 2:
        state.stalls, state.least = 0, decrement
    stalled = state.stalls > _PATIENCE and decrement < _ROUNDING_TOLERANCE
    tolerance = max(state.tolerance, min(_SHARE_OF_ROUNDING * state.noise, _LOOSEST))
    if (decrement < tolerance or stalled) and not _reaches_bound(model):
        state.status = CONVERGED
    state.decrement, state.length, state.scoring = decrement, 1.0, decrement > _NEAR


@routine
def _reaches_bound(model: Quadratic) -> bool:
    """Whether the planned step goes to the boundary, which must be reached exactly."""
    reaches = False
    for j in range(model.step.size):
        reaches |= model.held[j] > 0 and model.step[j] != 0
    return reaches


@routine
def _update_hessian(search: Search) -> None:
    """BFGS with Powell's damping, on the Hessian with its bend, in the trial's coordinates."""
    coordinates, model = search.coordinates, search.model
    H, s, y, Hs = model.hessian, model.step, model.gradient, model.work
    if search.rotation.shape[1] > 1:
        turn_gradient(coordinates, search.rotation, y, model.work)
        turn_hessian(coordinates, search.rotation, H, model.work)
    assign(s, search.state[0].length, s)
    for j in range(coordinates.shape[0]):
        t, a, b = coordinates[j, 0], coordinates[j, 1], coordinates[j, 2]
        s[j] = search.trial.variance[t, a] if a == b else 0.0
        for c in range(search.rotation.shape[1]):
            s[j] -= search.rotation[t, c, a] * search.base.variance[t, c] * search.rotation[t, c, b]
    for j in range(s.size):
        Hs[j] = dot(H[j], s) + model.bend[j] * s[j]
        y[j] = search.score.gradient[j] - y[j] + model.bend[j] * s[j]
    modelled, measured = dot(s, Hs), dot(s, y)
    if not modelled > 0:
        return
    if measured < 0.2 * modelled:
        share = 0.8 * modelled / (modelled - measured)
        for j in range(s.size):
            y[j] = share * y[j] + (1 - share) * Hs[j]
        measured = 0.2 * modelled
    for j in range(s.size):
        for k in range(s.size):
            H[j, k] += y[j] * y[k] / measured - Hs[j] * Hs[k] / modelled


@routine
def _align_null_spaces(search: Search) -> None:
    """Turn axes of zero variance to the gradient's own, so that each is judged by one sign."""
    coordinates, model, point = search.coordinates, search.model, search.base
    A, j, turned = model.system, 0, False
    for t in range(point.variance.shape[0]):
        k = rank = 0
        while j < coordinates.shape[0] and coordinates[j, 0] == t:
            a, b = coordinates[j, 1], coordinates[j, 2]
            A[a, b] = A[b, a] = -model.gradient[j] / (1 if a == b else 2)
            if a == b:
                k, rank = k + 1, rank + (point.variance[t, a] > 0)
            j += 1
        diagonalise(A, search.rotation[t], rank, k)
        turn_basis(point.basis[t], search.rotation[t], model.spare[0, 0])
        turned |= k - rank > 1
    if turned:
        turn_gradient(coordinates, search.rotation, model.gradient, model.work)
        turn_hessian(coordinates, search.rotation, model.hessian, model.work)
