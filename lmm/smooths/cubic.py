"""Cubic regression splines: natural cubic splines, given by their values at the knots."""

from dataclasses import dataclass

import numpy as np

from lmm.errors import FormulaError
from lmm.runtime.arrays import Floats
from lmm.smooths.basis import DEFAULT_DIMENSION, Order, Penalised, distinct_points, quantiles


@dataclass(frozen=True, eq=False)
class CubicBasis:
    """Function j is 1 at knot j and 0 at the others, and straight beyond the outer knots."""

    knots: Floats
    curvature: Floats
    """Takes the values at the knots to the second derivatives there."""

    def __call__(self, points: Floats) -> Floats:
        """The functions at some points."""
        x, knots = points[:, 0], self.knots
        j = np.searchsorted(knots[1:-1], x)
        h = knots[j + 1] - knots[j]
        t = (x - knots[j]) / h

        def bend(share: Floats) -> Floats:
            """The weight of a knot's second derivative: a cubic, continued by its tangents."""
            inside = np.clip(share, 0, 1)
            cube = inside**2 * (3 * share - 2 * inside)
            return np.asarray(h**2 / 6 * (cube - share))[:, None]

        values: Floats = bend(1 - t) * self.curvature[j] + bend(t) * self.curvature[j + 1]
        rows = np.arange(len(x))
        values[rows, j] += 1 - t
        values[rows, j + 1] += t
        return values


def check_cubic_order(m: Order) -> None:
    """Refuse an order that mgcv would ignore."""
    if m not in (None, 2):
        raise FormulaError('a cubic spline has m = 2; for another order use bs = "ps" or "tp"')


def cubic_spline(x: Floats, k: int | None, m: Order) -> Penalised:
    """The spline on k quantiles of the distinct values, with the penalty ∫ f''(x)² dx.

    A continuous slope ties the second derivatives δ at the inner knots to the values β, by
    B δ = D β. The penalty is then δ'B δ = β'D'B⁻¹D β.
    """
    check_cubic_order(m)
    k = DEFAULT_DIMENSION if k is None else k
    knots = quantiles(distinct_points(x, k, least=3)[:, 0], k)
    h = np.diff(knots)
    D = np.diff(np.diff(np.eye(k), axis=0) / h[:, None], axis=0)
    B = np.diag(h[:-1] + h[1:]) / 3 + (np.diag(h[1:-1], 1) + np.diag(h[1:-1], -1)) / 6
    curvature = np.zeros((k, k))
    curvature[1:-1] = np.linalg.solve(B, D)
    root = np.linalg.cholesky(B).T @ curvature[1:-1]
    return Penalised(CubicBasis(knots, curvature), root, np.vander(knots, 2, increasing=True))
