"""Covariance matrices with a structure: D R D, where R has the entries rho^lag.

Compound symmetry has a lag of one between any two effects. The coordinates of such a term are its
`shape`: one common variance, or a standard deviation for each effect, and then rho. Each lies in
an interval, and changes the matrix to first order at its ends, so a derivative's sign settles
whether it stays there. The exceptions are the subject of `lmm.engine.optimise.escape`.

A point also holds the matrix's axes and variances, like any other term's, and its derivatives in
those axes. So a criterion needs to know nothing else about the structure.
"""

import math

from lmm.engine.optimise.point import (
    DEVIATION,
    VARIANCE,
    Point,
    Structured,
    turn_basis,
)
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import kernel, routine
from lmm.runtime.compiled.dense import add, diagonalise, fill


@kernel
def realise(structured: Structured, point: Point, rotation: Floats, spare: Floats) -> None:
    """Give each structured term the axes, variances and tangents of its shape.

    The axes turn from where they were by `rotation`. `spare` has room for two matrices.
    """
    for t in range(structured.order.size):
        k, A = structured.order[t], spare[0]
        if not k:
            continue
        shape, basis, tangents = point.shape[t], point.basis[t], point.tangents[t]
        common, rho, rank = structured.common[t] > 0, shape[-1], 0
        for a in range(k):
            own = math.sqrt(shape[0]) if common else shape[a]
            rank += own > 0
            for b in range(k):
                other, lag = own if common else shape[b], structured.lags[t, a, b]
                A[a, b] = own * other * rho**lag
                tangents[0, a, b] = rho**lag * (1.0 if common else other)
                tangents[1, a, b] = own * other * lag * rho ** max(lag - 1, 0)
        if abs(rho) == 1:
            rank = min(rank, 1)
        elif rho == structured.lowest[t]:
            rank = min(rank, k - 1)
        _into_axes(basis, A, k, spare[1], 2)
        diagonalise(A, rotation[t], 0, k)
        turn_basis(basis, rotation[t], spare[1, 0])
        for a in range(k):
            point.variance[t, a] = max(A[a, a], 0.0) if a < rank else 0.0
        _into_axes(basis, tangents[0], k, spare[1], 1 + common)
        _into_axes(basis, tangents[1], k, spare[1], 2)


@routine
def _into_axes(basis: Floats, A: Floats, k: int, work: Floats, sides: int) -> None:
    """A = A basis, or from two sides basis' A basis."""
    for a in range(k):
        fill(work[a], 0.0)
        for b in range(k):
            add(work[a], A[a, b], basis[b])
    for a in range(k):
        fill(A[a], 0.0)
        for b in range(k):
            add(A[a], basis[b, a] if sides == 2 else 1.0 * (a == b), work[b])


@routine
def rho_is_idle(point: Point, t: int) -> bool:
    """Whether a term's matrix is stationary in rho, as it is unless two effects vary."""
    idle = True
    for a in range(point.tangents.shape[2]):
        for b in range(a + 1):
            idle &= point.tangents[t, 1, a, b] == 0
    return idle


@routine
def tangent(point: Point, t: int, place: int, kind: int, a: int, b: int) -> float:
    """One entry of a matrix's derivative in a coordinate of its shape, in the matrix's own axes."""
    if kind != DEVIATION:
        return float(point.tangents[t, 0 if kind == VARIANCE else 1, a, b])
    own, partner = point.basis[t, place], point.tangents[t, 0, place]
    return float(own[a] * partner[b] + partner[a] * own[b])
