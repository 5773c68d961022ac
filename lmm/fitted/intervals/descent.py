"""Unconstrained minimisation by BFGS, from a measured Hessian or one that is handed on."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from lmm.runtime.arrays import Floats

Function: TypeAlias = Callable[[Floats], tuple[float, Floats]]

# Twice the fall in deviance that a further step promises. The second is for when rounding hides
# every fall, and still leaves an end right to about 1e-5 standard errors.
_SETTLED = 1e-9
_STALLED = 1e-4

_DIFFERENCE = 1e-6  # relative to 1 + |x|, as is the longest step
_LONGEST = 1.0
_FLATTEST = 1e-7  # of the Hessian's diagonal: beyond this, differences are rounding
_LENGTHS = 0.25 ** np.arange(14)
_STEPS = 40  # before the Hessian is measured again
_MEASUREMENTS = 8


class Descent(NamedTuple):
    """Where a descent ended, and its estimate of the inverse Hessian there."""

    x: Floats
    value: float
    inverse: Floats | None
    converged: bool


@np.errstate(all="ignore")
def descend(f: Function, x: Floats, inverse: Floats | None = None) -> Descent:
    """Minimise a function that returns its value and gradient."""
    value, g = f(x)
    if not np.isfinite(value + g.sum()):
        return Descent(x, np.inf, None, False)
    for _ in range(_MEASUREMENTS):
        if measured := inverse is None:
            inverse = _inverse_hessian(f, x, g)
        assert inverse is not None
        for _ in range(_STEPS):
            step = -inverse @ g
            if (promise := -g @ step) < _SETTLED:
                return Descent(x, value, inverse, True)
            if (found := _line_search(f, x, value, g, step)) is None:
                if measured:
                    return Descent(x, value, None, bool(promise < _STALLED))
                break
            inverse, measured = _updated(inverse, found[0] - x, found[2] - g), False
            x, value, g = found
        inverse = None
    return Descent(x, value, None, False)


def _inverse_hessian(f: Function, x: Floats, g: Floats) -> Floats:
    """By differences, with every curvature made positive so that each step goes downhill."""
    shifts = np.diag(_DIFFERENCE * (1 + np.abs(x)))
    H = np.array([(f(x + h)[1] - g) / h.sum() for h in shifts]).reshape(shifts.shape)
    H = np.nan_to_num((H + H.T) / 2, posinf=0.0, neginf=0.0)
    scale = np.sqrt(np.abs(H.diagonal()) + 1 / (1 + np.abs(x)) ** 2)
    curvatures, axes = np.linalg.eigh(H / np.outer(scale, scale))
    axes /= scale[:, None]
    return np.asarray(axes / np.maximum(np.abs(curvatures), _FLATTEST) @ axes.T)


def _line_search(
    f: Function, x: Floats, value: float, g: Floats, step: Floats
) -> tuple[Floats, float, Floats] | None:
    """Shorten a step until it gains a fair part of what its slope promises."""
    step = step / max(1.0, (np.abs(step) / (1 + np.abs(x))).max() / _LONGEST)
    for length in _LENGTHS if np.isfinite(step).all() else ():
        reached, slope = f(x + length * step)
        if reached < value + 1e-4 * length * (g @ step) and np.isfinite(reached + slope.sum()):
            return x + length * step, reached, slope
    return None


def _updated(inverse: Floats, s: Floats, y: Floats) -> Floats:
    """BFGS for a step s that changed the gradient by y. Where it curves down, steps lengthen."""
    if not s @ y > 0:
        return inverse + 2 * np.outer(s, s) / max(-float(s @ y), _SETTLED)
    turn = np.eye(s.size) - np.outer(s, y) / (s @ y)
    return np.asarray(turn @ inverse @ turn.T + np.outer(s, s) / (s @ y))
