"""Each row's df as an expectation over its response, by Gauss rules of growing size."""

from collections.abc import Callable

import numpy as np

from caic.changes import Changes, changes_of
from glmm.problem import LaplaceFit
from lmm.runtime.arrays import Floats, Ints

SETTLED = 1e-5
"""A rule has settled once its error is this share of the row's df."""

_SIZES = (6, 9, 13, 20, 30)

# From one rule to the next, the error is taken to fall as it last did, but not to under this share.
_LEAST_FALL = 0.2


def integrate(
    fit: LaplaceFit, rows: Ints, move: Callable[[Changes], Floats], slack: float = 0.0
) -> tuple[Floats, Floats]:
    """Each row's df, given how it moves, and its error. That is infinite if a movement is.

    A row's rule grows until it has settled, or has an error within `slack`.
    """
    sums, gaps, errors = np.full((3, rows.size), np.nan)
    waiting = np.arange(rows.size)
    for size in _SIZES:
        changes, owners, complete = changes_of(fit, rows[waiting], size)
        movements = move(changes)
        finite = np.isfinite(movements).all(axis=0)
        terms = changes.terms(fit, np.where(finite, movements, 0))
        found = np.bincount(owners, terms, waiting.size)
        gap = np.abs(found - sums[waiting])
        with np.errstate(divide="ignore", invalid="ignore"):
            fall = np.fmax(np.minimum(gap / gaps[waiting], 1), _LEAST_FALL)
        error = np.where(complete, 0, gap * fall)
        error[owners[~finite]] = np.inf
        sums[waiting], gaps[waiting], errors[waiting] = found, gap, error
        waiting = waiting[~(np.isinf(error) | (error <= SETTLED * np.abs(found) + slack))]
        if not waiting.size:
            break
    return sums, errors
