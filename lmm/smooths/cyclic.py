"""Cyclic cubic splines, whose value, slope and curvature agree at the ends of a period."""

from dataclasses import dataclass

import numpy as np

from lmm.errors import DataError, FormulaError
from lmm.runtime.arrays import Floats
from lmm.smooths.basis import DEFAULT_DIMENSION, Order, Penalised, distinct_points, quantiles
from lmm.smooths.cubic import CubicBasis, check_cubic_order

_LEAST_KNOTS = 4

# As a share of the period. A formula keeps 15 digits of an end, so it can miss the value it means.
_SAME_POINT = 1e-9


@dataclass(frozen=True, eq=False)
class CyclicBasis:
    """A cubic spline whose last knot is its first one again."""

    period: CubicBasis

    def __call__(self, points: Floats) -> Floats:
        """The functions at some points, in any period."""
        start, end = self.period.knots[[0, -1]]
        values = self.period(start + (points - start) % (end - start))
        values[:, 0] += values[:, -1]
        return values[:, :-1]


def cyclic_spline(x: Floats, k: int | None, m: Order, given: Floats | None = None) -> Penalised:
    """The spline on k knots, and so of k - 1 functions, with the penalty ∫ f''(x)² dx.

    `given` holds all the knots, or the ends of the period. The tie B δ = D β between curvatures and
    values is that of `cubic_spline`, with the intervals in a ring.
    """
    check_cubic_order(m)
    knots = _knots(x, k, given)
    h, unit = np.diff(knots), np.eye(len(knots) - 1)
    following = np.roll(unit, 1, axis=1)
    slopes = (following - unit) / h[:, None]
    D = slopes - following.T @ slopes
    B = np.diag(h + np.roll(h, 1)) / 3 + (h[:, None] * following + following.T * h) / 6
    bends = np.linalg.solve(B, D)
    curvature = np.pad(np.vstack([bends, bends[0]]), ((0, 0), (0, 1)))
    root = np.linalg.cholesky(B).T @ bends
    return Penalised(CyclicBasis(CubicBasis(knots, curvature)), root, np.ones((len(h), 1)))


def _knots(x: Floats, k: int | None, given: Floats | None) -> Floats:
    """Those given, or else quantiles of the distinct values and the ends of the period."""
    if given is not None and len(given) > 2:
        if k not in (None, len(given)) or len(given) < _LEAST_KNOTS:
            raise FormulaError(
                f"give the two ends of the period, or all k knots, at least {_LEAST_KNOTS}"
            )
        _check_spread(x, given[0], given[-1])
        return given
    k = DEFAULT_DIMENSION if k is None else k
    if given is not None:
        start, end = given
        slack = _SAME_POINT * (end - start)
        if x.min() < start - slack or x.max() > end + slack:
            raise DataError(
                "some values lie outside the period that knots gives; bring them into it, as "
                "x %% 24 does, or give all k knots"
            )
        _check_spread(x, start, end)
        x = np.vstack([x[(x[:, 0] > start + slack) & (x[:, 0] < end - slack)], given[:, None]])
    return quantiles(distinct_points(x, k, _LEAST_KNOTS)[:, 0], k)


def _check_spread(x: Floats, start: float, end: float) -> None:
    turns = (x - x[0]) / (end - start)
    if np.abs(turns - turns.round()).max() < _SAME_POINT:
        raise DataError("every value is at the same point of the period")
