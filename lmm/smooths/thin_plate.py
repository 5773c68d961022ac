"""Thin plate regression splines (Wood 2003), in any number of variables."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lmm.errors import DataError
from lmm.runtime.arrays import Floats
from lmm.smooths.basis import (
    Basis,
    Monomial,
    Order,
    Penalised,
    complement,
    distinct_points,
    evaluate,
    monomials,
    root_mean_square,
    single_order,
)

MAX_KNOTS = 2000
"""As in mgcv. It bounds the eigenproblem, so that the cost is linear in the number of rows."""

_PENALISED_DIMENSION = {1: 8, 2: 27}  # mgcv's default by number of variables; beyond these, 100

# An eigenvector is found when its residual is this small beside its own eigenvalue, or is down to
# the rounding error of a product with the matrix, which goes with the largest eigenvalue.
_RESIDUAL = 1e-10
_ROUNDING = 1e-14

# A block finds up to this many equal eigenvalues. The symmetry of a square or cubic grid gives two
# or three.
_BLOCK = 4


def green(points: Floats, knots: Floats, m: int) -> Floats:
    """η(r) between each point and each knot, up to a positive factor.

    In d variables it is ±r^(2m - d), times log r if d is even.
    """
    d = points.shape[1]
    square = np.subtract.outer(points[:, 0], knots[:, 0]) ** 2
    for j in range(1, d):
        square += np.subtract.outer(points[:, j], knots[:, j]) ** 2
    eta: Floats = np.sqrt(square) if d % 2 else square * np.log(square + np.finfo(float).tiny)
    for _ in range(m - d // 2 - 1):
        eta *= square
    return np.negative(eta, out=eta) if (m - d // 2 + 1 - d % 2) % 2 else eta


@dataclass(frozen=True, eq=False)
class RadialSums:
    """The functions Σ_j weights[j] η(‖x - knots[j]‖)."""

    knots: Floats
    weights: Floats
    m: int

    def __call__(self, points: Floats) -> Floats:
        """The functions at some points."""
        return green(points, self.knots, self.m) @ self.weights


class RadialSumsOnALine(RadialSums):
    """The same in one variable, where they are polynomials between knots.

    Expanding |x - knot|^p in powers of x leaves sums over the knots on either side of x. Running
    totals give those, so a point costs one search rather than a pass over the knots.
    """

    def __call__(self, points: Floats) -> Floats:
        """The functions at some points."""
        p, piece = 2 * self.m - 1, np.searchsorted(self.knots[:, 0], points[:, 0])
        values = np.zeros((len(points), self.weights.shape[1]))
        moments = (-1) ** self.m * self.weights
        for j in range(p + 1):
            left = np.vstack([np.zeros_like(moments[0]), np.cumsum(moments, axis=0)])
            values = values * points + math.comb(p, j) * (2 * left[piece] - left[-1])
            moments = moments * -self.knots
        return values


@dataclass(frozen=True, eq=False)
class ThinPlateBasis:
    """Radial functions and then monomials, each divided by its size."""

    radial: Basis
    monomials: list[Monomial]
    sizes: Floats

    def __call__(self, points: Floats) -> Floats:
        """The functions at some points."""
        return np.hstack([self.radial(points), _products(points, self.monomials)]) / self.sizes


def thin_plate_spline(x: Floats, k: int | None, m: Order) -> Penalised:
    """The best approximation of rank k to the spline with a knot at each distinct point.

    That spline is Σ δ_j η(‖x - x_j‖) plus a polynomial of degree below m. It has T'δ = 0 and the
    penalty δ'E δ, where E holds η between the knots and T their monomials. Here δ is confined to
    the k leading eigenvectors of E = U D U'.
    """
    d = x.shape[1]
    m = single_order(m, default=(d + 1) // 2 + 1, least=d // 2 + 1)
    M = math.comb(m + d - 1, d)
    k = M + _PENALISED_DIMENSION.get(d, 100) if k is None else k
    knots = _thinned(distinct_points(x, k, least=M + 1))
    if k > len(knots):
        raise DataError(
            f"k = {k:,} is above the {MAX_KNOTS:,} knots allowed; smooth fewer variables"
        )
    powers = monomials(d, M)
    T = _products(knots, powers)
    if d > 1 and np.linalg.matrix_rank(T) < M:
        raise DataError("the variables are constant or collinear, so they do not span a surface")

    D, U = leading_eigenpairs(green(knots, knots, m), k)
    # Eliminating from the last eigenvector backwards gives mgcv's columns, whose sizes decide how
    # much "ts" shrinks, and whose order decides the axes of "fs".
    Z = complement((U.T @ T)[::-1])[::-1, ::-1]
    radial = (RadialSumsOnALine if d == 1 else RadialSums)(knots, U @ Z, m)
    unscaled = ThinPlateBasis(radial, powers, np.ones(k))
    sizes = root_mean_square(evaluate(unscaled, x, k))

    energies, modes = np.linalg.eigh(Z.T * D @ Z)
    energies = np.maximum(energies, np.finfo(float).eps * energies[-1])
    root = np.zeros((k - M, k))
    root[:, : k - M] = (modes * np.sqrt(energies)).T
    return Penalised(replace(unscaled, sizes=sizes), root / sizes, np.eye(k)[:, k - M :])


def _products(points: Floats, powers: list[Monomial]) -> Floats:
    return np.column_stack([points[:, list(monomial)].prod(axis=1) for monomial in powers])


def _thinned(points: Floats) -> Floats:
    """At most `MAX_KNOTS` of some sorted points."""
    if len(points) <= MAX_KNOTS:
        return points
    if points.shape[1] == 1:
        return points[np.linspace(0, len(points) - 1, MAX_KNOTS).round().astype(np.intp)]
    # Even steps could fall in line with the rows of a grid. This generator's stream never changes.
    return points[np.sort(np.random.RandomState(0).permutation(len(points))[:MAX_KNOTS])]


def leading_eigenpairs(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """The k eigenvalues of largest magnitude in falling order of value, and their eigenvectors.

    Block Lanczos with full reorthogonalisation, which takes about 3k products with the matrix.
    """
    n = len(matrix)
    most = min(n // 2, 8 * k + 64)  # a larger Krylov space would save nothing
    basis, image = np.empty((most, n)), np.empty((most, n))
    block = np.random.default_rng(0).standard_normal((_BLOCK, n))
    for size in range(_BLOCK, most + 1, _BLOCK):
        known, new = slice(size - _BLOCK), slice(size - _BLOCK, size)
        for _ in range(2):  # the second pass removes what cancellation leaves in the first
            block = np.linalg.qr((block - block @ basis[known].T @ basis[known]).T)[0].T
        basis[new] = block
        block = image[new] = block @ matrix
        if size >= 3 * k and size % (2 * _BLOCK) == 0:
            values, rotation = _largest(basis[:size] @ image[:size].T, k)
            vectors = basis[:size].T @ rotation
            residuals = np.linalg.norm(image[:size].T @ rotation - vectors * values, axis=0)
            if (residuals <= _RESIDUAL * abs(values) + _ROUNDING * abs(values).max()).all():
                return values, vectors
    return _largest(matrix, k)


def _largest(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(matrix)
    chosen = np.sort(np.argsort(abs(values))[-k:])[::-1]
    return values[chosen], vectors[:, chosen]
