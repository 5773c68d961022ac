"""Recognising fixed effects whose estimates are infinite."""

import numpy as np

from lmm.runtime.arrays import Bools, Floats

# Separated rows end with weights near the optimiser's tolerance. With more information than this
# in every direction of the whitened columns, the linear programme need not run.
_INFORMED = 1e-4

# Well above the linear programme's own tolerance, for columns of unit mean square.
_CLEAR = 1e-5


def may_be_separated(X: Floats, working_weights: Floats) -> bool:
    """Whether some combination of the fixed effects, one to a row of X, has no information."""
    if not len(X) or working_weights.min() > _INFORMED:
        return False
    return not np.linalg.eigvalsh((X * working_weights) @ X.T)[0] > _INFORMED


def separating_direction(X: Floats, low: Bools, high: Bools, used: Bools) -> Floats | None:
    """Coefficients that move only extreme rows, and only outwards (Konis 2007), if any exist."""
    from scipy.optimize import linprog

    outwards = np.vstack([-X.T[low & used], X.T[high & used]])
    inner = X.T[used & ~low & ~high]
    if not outwards.size:
        return None
    result = linprog(
        -outwards.sum(axis=0),
        A_ub=-outwards,
        b_ub=np.zeros(len(outwards)),
        A_eq=inner,
        b_eq=np.zeros(len(inner)),
        bounds=(-1, 1),
    )
    if result.x is None or (outwards @ result.x).max() < _CLEAR:
        return None
    return np.asarray(result.x)
