"""The workspace of a factorisation, and the two ways in which its supernodes meet."""

from typing import NamedTuple

from lmm.arrays import Floats, Ints
from lmm.compiled import by_reference, inline
from lmm.compiled.foreign import PLAIN, TRANSPOSED, dgemm
from lmm.factor.pattern import Pattern


@by_reference
class Factor(NamedTuple):
    """L L' = P (K + I) P' and the selected inverse S, refilled in place. One thread's own."""

    pattern: Pattern
    K: Floats  # the entries of the matrix, in the order they were analysed
    L: Floats
    S: Floats  # (K + I)^-1 at the entries of L
    local: Ints  # the place of each row within the current supernode
    vector: Floats
    scratch: Floats
    engine: int  # the id of a Python function that fills L, or 0 for the native kernel


@inline
def shape(pattern: Pattern, node: int) -> tuple[int, int, int]:
    """Where a supernode's panel starts in the values, its height and its width."""
    height = pattern.row_start[node + 1] - pattern.row_start[node]
    return pattern.value_start[node], height, pattern.first[node + 1] - pattern.first[node]


@inline
def enter(factor: Factor, node: int) -> bool:
    """Make a supernode the current one, if any earlier supernode updates it."""
    pattern = factor.pattern
    if pattern.update_start[node] == pattern.update_start[node + 1]:
        return False
    rows = pattern.rows[pattern.row_start[node] : pattern.row_start[node + 1]]
    for place in range(rows.size):
        factor.local[rows[place]] = place
    return True


@inline
def subtract_sources(factor: Factor, node: int, P: Floats, Q: Floats, target: Floats) -> None:
    """Subtract P Q', summed over the earlier supernodes, from this supernode's panel."""
    pattern, local, W = factor.pattern, factor.local, factor.scratch
    base, height, _ = shape(pattern, node)
    updates = pattern.updates
    for update in range(pattern.update_start[node], pattern.update_start[node + 1]):
        source, top, bottom = updates[update, 0], updates[update, 1], updates[update, 2]
        at, tall, wide = shape(pattern, source)
        rows = pattern.rows[pattern.row_start[source] + top : pattern.row_start[source + 1]]
        left, right = P[at + top :], Q[at + top :]
        size, shared = rows.size, bottom - top
        if wide > 1:
            dgemm(PLAIN, TRANSPOSED, size, shared, wide, 1.0, left, tall, right, tall, 0.0, W, size)
        for b in range(shared):
            column = target[base + local[rows[b]] * height :]
            values, scale = (W[b * size :], 1.0) if wide > 1 else (left, right[b])
            for a in range(b, size):
                column[local[rows[a]]] -= scale * values[a]


@inline
def spread_inverse(factor: Factor, node: int, P: Floats, Y: Floats) -> None:
    """Add this supernode's share of Y = S P to every earlier supernode, below its diagonal."""
    pattern, local, S, W = factor.pattern, factor.local, factor.S, factor.scratch
    base, height, _ = shape(pattern, node)
    updates = pattern.updates
    for update in range(pattern.update_start[node], pattern.update_start[node + 1]):
        source, top, bottom = updates[update, 0], updates[update, 1], updates[update, 2]
        at, tall, wide = shape(pattern, source)
        rows = pattern.rows[pattern.row_start[source] + top : pattern.row_start[source + 1]]
        given, out = P[at + top :], Y[at + top :]
        size, shared = rows.size, bottom - top
        for b in range(shared):
            column = S[base + local[rows[b]] * height :]
            if wide > 1:
                for a in range(b, size):
                    W[b * size + a] = column[local[rows[a]]]
                for a in range(b):
                    W[b * size + a] = W[a * size + b]
            else:
                scale = given[b]
                total = column[local[rows[b]]] * scale
                for a in range(b + 1, size):
                    entry = column[local[rows[a]]]
                    out[a] += entry * scale
                    total += entry * given[a]
                out[b] += total
        if wide > 1:
            dgemm(PLAIN, PLAIN, size, wide, shared, 1.0, W, size, given, tall, 1.0, out, tall)
            rest, V, given = size - shared, W[shared:], given[shared:]
            dgemm(TRANSPOSED, PLAIN, shared, wide, rest, 1.0, V, size, given, tall, 1.0, out, tall)
