"""The values of one estimate at which a selection would have ended with the same model."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lmm.runtime.arrays import Bools, Floats

# The draws follow a t distribution with these df and this scale, in standard errors. It has most
# of them where a test has its mass, and enough far out for the ends of a wide interval.
_DF, _SCALE = 3, 3.0

# Each end of the region is narrowed to this many standard errors, and to this share of its distance
# from the estimate, on which a wide interval depends. No more halvings could resolve a tie.
_NARROW, _MOST_HALVINGS = 1e-3, 25


def draw_values(observed: float, count: int, rng: np.random.Generator) -> Floats:
    """A stratified sample, half of it about the estimate and half about zero."""
    halves = (observed, count - count // 2), (0.0, count // 2)
    return np.concatenate(
        [
            centre + _SCALE * special.stdtrit(_DF, (np.arange(n) + 1 - rng.random(n)) / (n + 1e-9))
            for centre, n in halves
        ]
    )


def find_region(
    observed: float, values: Floats, agree: Bools, selects: Callable[[Floats], Bools]
) -> Floats:
    """The intervals, one to a row, from the draws and whether each gave the same model.

    Where two neighbours differ, the edge between them is found by halving. The last draw on each
    side speaks for all that lies beyond it.
    """
    order = np.argsort(values := np.append(values, observed))
    values, agree = values[order], np.append(agree, True)[order]
    edges = np.flatnonzero(np.diff(agree))
    low, high = values[edges], values[edges + 1]
    for _ in range(_MOST_HALVINGS):
        middle = (low + high) / 2
        wide = np.flatnonzero(high - low > _NARROW * np.minimum(np.abs(middle - observed), 1))
        if not wide.size:
            break
        like_low = selects(middle[wide]) == agree[edges[wide]]
        low[wide[like_low]], high[wide[~like_low]] = middle[wide[like_low]], middle[wide[~like_low]]
    ends = np.concatenate([[-np.inf], (low + high) / 2, [np.inf]])
    return np.column_stack([ends[:-1], ends[1:]])[int(not agree[0]) :: 2]
