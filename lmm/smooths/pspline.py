"""P-splines: B-splines on even knots, with a penalty on differences of their coefficients."""

from dataclasses import dataclass

import numpy as np

from lmm.errors import FormulaError
from lmm.runtime.arrays import Floats
from lmm.smooths.basis import DEFAULT_DIMENSION, Order, Penalised, distinct_points

_MARGIN = 0.001  # the share of the range by which mgcv's knots reach beyond the data, at each end


@dataclass(frozen=True, eq=False)
class BSplineBasis:
    """The B-splines on some intervals of one width, continued beyond them by their tangents."""

    start: float
    width: float
    intervals: int
    degree: int

    def __call__(self, points: Floats) -> Floats:
        """The functions at some points."""
        position = (points[:, 0] - self.start) / self.width
        inside = np.clip(position, 0, self.intervals)
        interval = np.minimum(inside.astype(np.intp), self.intervals - 1)
        t = inside - interval

        # De Boor's recursion, for the splines that are not zero on each point's interval.
        local = lower = np.ones((1, len(t)))
        for degree in range(1, self.degree + 1):
            rising = (t + np.arange(degree)[::-1, None]) / degree
            lower, local = local, np.zeros((degree + 1, len(t)))
            local[1:] += rising * lower
            local[:-1] += (1 - rising) * lower
        # A B-spline's slope is the difference of two of the degree below.
        local[1:] += (position - inside) * lower
        local[:-1] -= (position - inside) * lower

        values = np.zeros((len(t), self.intervals + self.degree))
        values[np.arange(len(t)), interval + np.arange(self.degree + 1)[:, None]] = local
        return values


def p_spline(x: Floats, k: int | None, m: Order) -> Penalised:
    """Splines of degree m₁ + 1, with differences of order m₂ (Eilers and Marx 1996)."""
    orders = m if isinstance(m, tuple) else (2 if m is None else m,) * 2
    if len(orders) != 2:
        raise FormulaError("m must be one number or two, as in m = c(2, 3)")
    degree, order = orders[0] + 1, orders[1]
    if order > degree + 1:
        raise FormulaError(f"with m[1] = {orders[0]}, the order m[2] can be at most {degree + 1}")
    k = DEFAULT_DIMENSION if k is None else k
    low, high = distinct_points(x, k, least=max(degree, order) + 1)[[0, -1], 0]
    margin, intervals = _MARGIN * (high - low), k - degree
    basis = BSplineBasis(low - margin, (high - low + 2 * margin) / intervals, intervals, degree)
    null = np.vander(np.linspace(-1, 1, k), order, increasing=True)
    return Penalised(basis, np.diff(np.eye(k), order, axis=0), null)
