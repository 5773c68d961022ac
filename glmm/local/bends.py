"""The second order of the parameters' step, as far as it comes from the rows' own likelihoods.

Each row's predictors are linear in a step s, to first order. So the criterion's third derivatives
are sums over the rows, and a changed row also changes the Hessian. The step gains

    -C (third derivatives [s, s] / 2 + the change in the Hessian times s)
"""

from itertools import combinations_with_replacement, permutations

import numpy as np

from glmm.families.likelihood import DISPERSION, Rows, fill_slopes
from glmm.sides import SideColumns
from lmm.runtime.arrays import Floats, Ints

# With more parameters than this, their third derivatives cost more than the refits they save.
_MOST_FOR_CUBIC = 150

_ROWS_IN_CACHE = 4096

# In a side: small enough for a second difference, and large against rounding.
_NUDGE = 1e-3


def cubic_form(data: Rows, eta_slopes: Floats, sides: SideColumns | None) -> Floats | None:
    """The criterion's third derivatives, in eta alone unless the sides are given."""
    count = len(eta_slopes)
    if count > _MOST_FOR_CUBIC:
        return None
    gradients, third = {0: (np.arange(count), eta_slopes)}, {(0, 0, 0): data.dw}
    if sides is not None:
        for side in sides.present.tolist():
            own = np.flatnonzero(sides.kinds == side)
            gradients[1 + side] = own + count - sides.kinds.size, sides.columns[own]
        third |= _third_derivatives(data, sides.present.tolist())
    cubic = np.zeros((count,) * 3)
    for kinds in combinations_with_replacement(gradients, 3):
        places, factors = zip(*(gradients[kind] for kind in kinds), strict=True)
        block = _summed(third[kinds[0], kinds[1], kinds[2]], *factors)
        for order in {
            tuple(kinds[a] for a in order): order for order in permutations(range(3))
        }.values():
            cubic[np.ix_(*(places[a] for a in order))] += block.transpose(order)
    return cubic


def second_derivatives(data: Rows, sides: Ints) -> Floats:
    """Those of each row in (eta or a side, a side). The entry in eta alone is left at zero."""
    out = np.zeros((3, 3, data.y.size))
    for a in sides.tolist():
        here = _slopes(data, a)
        out[0, 1 + a] = out[1 + a, 0] = -here[1]
        for b in sides[sides >= a].tolist():
            change = (_slopes(_nudged(data, b, _NUDGE), a)[0] - here[0]) / _NUDGE
            out[1 + a, 1 + b] = out[1 + b, 1 + a] = change
    return out


def _third_derivatives(data: Rows, sides: list[int]) -> dict[tuple[int, int, int], Floats]:
    """For each sorted triple of predictors that has a side."""
    third = {}
    for a in sides:
        here = _slopes(data, a)
        third[0, 0, 1 + a] = here[2]
        for b in sides:
            ahead, behind = (_slopes(_nudged(data, b, step), a) for step in (_NUDGE, -_NUDGE))
            low, high = sorted((1 + a, 1 + b))
            third[0, low, high] = (behind[1] - ahead[1]) / (2 * _NUDGE)
            third[low, 1 + b, high] = (ahead[0] - 2 * here[0] + behind[0]) / _NUDGE**2
    return third


def _slopes(data: Rows, side: int) -> Floats:
    fill_slopes(data, side, out := np.empty((3, data.y.size)))
    return out


def _nudged(data: Rows, side: int, step: float) -> Rows:
    if side == DISPERSION:
        return data._replace(dispersion=data.dispersion * np.exp(step))
    return data._replace(zero=data.zero + step)


def _summed(c: Floats, first: Floats, second: Floats, third: Floats) -> Floats:
    """The sum over the rows of c times the outer product of three vectors."""
    total = np.zeros((len(first), len(second), len(third)))
    for start in range(0, c.size, _ROWS_IN_CACHE):
        rows = slice(start, start + _ROWS_IN_CACHE)
        for k, one in enumerate(third[:, rows] * c[rows]):
            total[:, :, k] += (first[:, rows] * one) @ second[:, rows].T
    return total
