"""Truncated polynomials, the basis of Saefken et al. (2021, section 2, example II)."""

from dataclasses import dataclass

import numpy as np

from lmm.runtime.arrays import Floats
from lmm.smooths.basis import (
    DEFAULT_DIMENSION,
    Order,
    Penalised,
    distinct_points,
    quantiles,
    single_order,
)


@dataclass(frozen=True, eq=False)
class TruncatedBasis:
    """The constant, the powers of x less their means, and (x - knot)₊ to the highest power."""

    knots: Floats
    means: Floats

    def __call__(self, points: Floats) -> Floats:
        """The functions at some points."""
        degree = len(self.means)
        powers = np.vander(points[:, 0], degree + 1, increasing=True)
        powers[:, 1:] -= self.means
        return np.hstack([powers, np.maximum(points - self.knots, 0) ** degree])


def truncated_polynomials(x: Floats, k: int | None, m: Order) -> Penalised:
    """f(x) = Σ β_j x^j + Σ u_j (x - κ_j)₊^m with the penalty Σ u_j², in k functions."""
    degree = single_order(m, default=1, least=1)
    k = DEFAULT_DIMENSION if k is None else k
    knots = quantiles(distinct_points(x, k, least=degree + 2)[:, 0], k - degree + 1)[1:-1]
    means = np.array([np.mean(x**power) for power in range(1, degree + 1)])
    unit = np.eye(k)
    return Penalised(TruncatedBasis(knots, means), unit[degree + 1 :], unit[:, : degree + 1])
