"""A point of the parameter space, and the coordinates around it.

Each covariance matrix is held as basis diag(variance) basis', with the variances in decreasing
order. The boundary is then exact: a variance is zero or it is not. The coordinates around a point
are the entries of each matrix in its own basis, then the free parameters. Unlike theta, they
have no stationary point at zero, so the sign of a derivative settles whether a zero should stay.

A term with a structure has the coordinates of `lmm.engine.optimise.structured` in place of its
entries. They come after the other terms' entries.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.compiled import by_reference, kernel, routine
from lmm.runtime.compiled.dense import assign

# Criteria are evaluated with a zero standard deviation raised to this. That changes no digit of
# their value, and leaves the derivative with respect to that variance recoverable in full.
FLOOR = 1e-12

VARIANCE, DEVIATION, CORRELATION = -1, -2, -3
"""The kinds of coordinate in a structured term."""


@by_reference
class Point(NamedTuple):
    """The parameters, on the scale of the whitened design. Terms are padded to the largest."""

    variance: Floats  # (term, axis)
    basis: Floats  # (term, effect, axis)
    free: Floats
    shape: Floats = np.empty((0, 0))  # (term, place): the scales first, and rho in the last place
    tangents: Floats = np.empty((0, 0, 0, 0))  # (term, in the scales or in rho, ., axis)

    @property
    def ranks(self) -> Ints:
        """The rank of each term's covariance matrix."""
        return np.asarray((self.variance > 0).sum(axis=1))

    def copy(self) -> "Point":
        """A point with arrays of its own."""
        return Point._make([part.copy() for part in self])

    def root(self) -> Floats:
        """For each term, a square root of its covariance matrix."""
        return self.basis * np.sqrt(self.variance)[:, None, :]


@by_reference
class Structured(NamedTuple):
    """The terms whose matrices have a structure. If there are any, all terms have a place here."""

    coordinates: Ints = np.empty((0, 3), np.int64)  # (term, place in its shape, kind)
    limits: Floats = np.empty((0, 2))  # of each coordinate
    order: Ints = np.empty(0, np.int64)  # of each term's matrix; zero if it has no structure
    common: Ints = np.empty(0, np.int64)  # whether its effects have one variance
    lags: Ints = np.empty((0, 0, 0), np.int64)  # (term, effect, effect)
    lowest: Floats = np.empty(0)  # rho's lower limit
    held: Floats = np.empty(0)  # rho, or NaN if it is estimated

    @property
    def terms(self) -> list[int]:
        """Their numbers."""
        return [t for t, k in enumerate(self.order.tolist()) if k]


class Space(NamedTuple):
    """The parameters that a search runs over."""

    coordinates: Ints  # (term, a, b) for each entry of a lower triangle; then those of `structured`
    ranks: Ints  # the highest rank that each matrix may have
    tolerance: float = 0.0  # in the Newton decrement, if the criterion allows less than the usual
    structured: Structured = Structured()
    mend: Callable[[Floats], Floats | None] | None = None
    """For a search that crawls: free parameters that stand for the same model and are easier to go
    on from, or those given, or None if they are on their way out of the model."""

    @property
    def entries(self) -> Ints:
        """The coordinates of the terms without a structure."""
        return self.coordinates[: len(self.coordinates) - len(self.structured.coordinates)]

    def lengths(self, point: Point) -> Floats:
        """How far each coordinate moves along Lambda E_j Lambda'."""
        (t, a, b), lengths = self.entries.T, np.ones(len(self.coordinates))
        deviations = np.maximum(np.sqrt(point.variance), FLOOR)
        lengths[: t.size] = deviations[t, a] * deviations[t, b]
        return lengths

    def of_term(self, t: int) -> Bools:
        """The coordinates that belong to one term."""
        return np.asarray(self.coordinates[:, 0] == t)

    @property
    def barred(self) -> Bools:
        """The coordinates that would take a matrix beyond its rank."""
        return np.asarray(self.coordinates[:, 2] >= self.ranks[self.coordinates[:, 0]])


def spherical_point(dimension: Ints, variance: float, free: Floats) -> Point:
    """The point at which all effects are independent, with one variance."""
    axes = np.arange(max(dimension, default=1))
    basis = np.empty((dimension.size, axes.size, axes.size))
    basis[:] = axes[:, None] == axes
    return Point(np.where(axes < dimension[:, None], variance, 0.0), basis, free)


@routine
def copy_point(source: Point, target: Point) -> None:
    """target = source."""
    assign(target.free, 1.0, source.free)
    for t in range(source.variance.shape[0]):
        assign(target.variance[t], 1.0, source.variance[t])
        for a in range(source.variance.shape[1]):
            assign(target.basis[t, a], 1.0, source.basis[t, a])
    for t in range(source.shape.shape[0]):
        assign(target.shape[t], 1.0, source.shape[t])
        for a in range(source.variance.shape[1]):
            assign(target.tangents[t, 0, a], 1.0, source.tangents[t, 0, a])
            assign(target.tangents[t, 1, a], 1.0, source.tangents[t, 1, a])


@routine
def deviation(variance: float) -> float:
    """The standard deviation at which a variance is evaluated."""
    return max(math.sqrt(variance), FLOOR)


@kernel
def fill_root(point: Point, root: Floats) -> None:
    """The blocks of Lambda at which a point is evaluated."""
    for t in range(root.shape[0]):
        for a in range(root.shape[1]):
            for b in range(root.shape[1]):
                root[t, a, b] = point.basis[t, a, b] * deviation(point.variance[t, b])


@routine
def turn_basis(basis: Floats, rotation: Floats, work: Floats) -> None:
    """basis = basis rotation."""
    k = basis.shape[0]
    for a in range(k):
        assign(work[:k], 1.0, basis[a])
        for b in range(k):
            basis[a, b] = 0.0
            for c in range(k):
                basis[a, b] += work[c] * rotation[c, b]


@kernel
def turn_gradient(coordinates: Ints, rotation: Floats, g: Floats, work: Floats) -> None:
    """Express a gradient in the coordinates of bases that have turned by `rotation`."""
    m = coordinates.shape[0]
    assign(work[:m], 1.0, g)
    for j in range(m):
        t, a, b = coordinates[j, 0], coordinates[j, 1], coordinates[j, 2]
        R, total = rotation[t], 0.0
        for k in range(m):
            if coordinates[k, 0] == t:
                c, d = coordinates[k, 1], coordinates[k, 2]
                total += work[k] * (R[c, a] * R[d, b] + R[d, a] * R[c, b])
        g[j] = total / 2 if a == b else total


@routine
def turn_hessian(coordinates: Ints, rotation: Floats, H: Floats, work: Floats) -> None:
    """Express a symmetric matrix of second derivatives in the turned coordinates."""
    for _ in range(2):
        for j in range(H.shape[0]):
            turn_gradient(coordinates, rotation, H[j], work)
        for j in range(H.shape[0]):
            for k in range(j):
                H[j, k], H[k, j] = H[k, j], H[j, k]


@routine
def diagonal_of(coordinates: Ints, t: int, a: int) -> int:
    """The coordinate of term t's variance along axis a."""
    j = 0
    while coordinates[j, 0] != t or coordinates[j, 2] != a:
        j += 1
    return j
