"""The pieces of a criterion's derivatives with respect to the covariance parameters.

Parameter j changes the covariance Lambda Lambda' by Lambda E_j Lambda', where E_j has ones at one
entry of a term's block, and its mirror image, in every level. With S = (K + I)^-1 and the
spherical effects u, the paper's quantities become

    tr(V^-1 W_j) = tr(E_j (I - S))        e' W_j e = u' E_j u

In a structured term, E_j is the block for which Lambda E_j Lambda' is the matrix's own derivative
in coordinate j. So it depends on the point. That of one standard deviation has rank two.
"""

from lmm.engine.factor.panels import Factor
from lmm.engine.optimise.point import DEVIATION, Point, deviation
from lmm.engine.optimise.structured import tangent
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.products import mirrored_from
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import kernel, routine
from lmm.runtime.compiled.dense import fill


@kernel
def perturb(blocks: Blocks, point: Point, j: int, u: Floats, out: Floats) -> None:
    """out = E_j u."""
    t, a, b = blocks.coordinates[j, 0], blocks.coordinates[j, 1], blocks.coordinates[j, 2]
    fill(out, 0.0)
    first, end, k = blocks.start[t], blocks.start[t + 1], blocks.dimension[t]
    if b >= 0:
        for at in range(first, end, k):
            out[at + a], out[at + b] = u[at + b], u[at + a]
    elif b == DEVIATION:
        for at in range(first, end, k):
            own, partner = _along_effect(point, t, a, u[at : at + k])
            for c in range(k):
                mixed = point.basis[t, a, c] * partner + point.tangents[t, 0, a, c] * own
                out[at + c] = mixed / deviation(point.variance[t, c])
    else:
        for c in range(k):
            for d in range(k):
                entry = _entry(point, t, a, b, c, d)
                for at in range(first, end, k):
                    out[at + c] += entry * u[at + d]


@routine
def _entry(point: Point, t: int, place: int, kind: int, c: int, d: int) -> float:
    """One entry of a structured term's E_j."""
    unit = deviation(point.variance[t, c]) * deviation(point.variance[t, d])
    return tangent(point, t, place, kind, c, d) / unit


@routine
def _along_effect(point: Point, t: int, a: int, x: Floats) -> tuple[float, float]:
    """p'x and q'x, where pq' + qp' is the E_j of effect a's standard deviation."""
    own = partner = 0.0
    for c in range(x.size):
        scaled = x[c] / deviation(point.variance[t, c])
        own += point.basis[t, a, c] * scaled
        partner += point.tangents[t, 0, a, c] * scaled
    return own, partner


@kernel
def add_forms(
    blocks: Blocks, point: Point, scale: float, x: Floats, y: Floats, out: Floats
) -> None:
    """out[j] += scale x' E_j y, for every covariance parameter j."""
    for j in range(blocks.coordinates.shape[0]):
        t, a, b = blocks.coordinates[j, 0], blocks.coordinates[j, 1], blocks.coordinates[j, 2]
        first, end, k, total = blocks.start[t], blocks.start[t + 1], blocks.dimension[t], 0.0
        if b >= 0:
            for at in range(first, end, k):
                total += x[at + a] * y[at + b] + x[at + b] * y[at + a]
        elif b == DEVIATION:
            for at in range(first, end, k):
                left = _along_effect(point, t, a, x[at : at + k])
                right = _along_effect(point, t, a, y[at : at + k])
                total += left[0] * right[1] + left[1] * right[0]
        else:
            for c in range(k):
                for d in range(k):
                    entry = _entry(point, t, a, b, c, d)
                    for at in range(first, end, k):
                        total += entry * x[at + c] * y[at + d]
        out[j] += scale * (total / 2 if a == b else total)


@kernel
def shrinkage(
    blocks: Blocks, point: Point, factor: Factor, S: Floats, diagonal: Floats, out: Floats
) -> float:
    """out[j] = tr(E_j (I - S)). Also fills S at the entries of K, and the diagonal of I - S.

    Where a variance is nearly zero, so is 1 - S_ii, and it is taken from I - S = S K instead.
    Returns the sum of |S K| over the entries, by which their rounding errors reach log|K + I|.
    """
    K, sensitivity = factor.K, 0.0
    fill(diagonal, 0.0)
    for entry in range(K.size):
        S[entry] = factor.S[factor.pattern.position[entry]]
        diagonal[blocks.row[entry]] += S[entry] * K[entry]
        sensitivity += abs(S[entry] * K[entry])
    for entry in range(mirrored_from(blocks), K.size):
        diagonal[blocks.column[entry]] += S[entry] * K[entry]
    coordinates = blocks.coordinates
    fill(out, 0.0)
    for j in range(coordinates.shape[0]):
        t, a, b = coordinates[j, 0], coordinates[j, 1], coordinates[j, 2]
        if b >= 0:
            out[j] = _shrinkage_at(blocks, t, a, b, S, diagonal)
        for c in range(blocks.dimension[t] if b < 0 and a == 0 else 0):  # once for each term
            for d in range(c + 1):
                total, i = _shrinkage_at(blocks, t, c, d, S, diagonal), j
                while i < coordinates.shape[0] and coordinates[i, 0] == t:
                    out[i] += total * _entry(point, t, coordinates[i, 1], coordinates[i, 2], c, d)
                    i += 1
    return sensitivity


@routine
def _shrinkage_at(blocks: Blocks, t: int, a: int, b: int, S: Floats, diagonal: Floats) -> float:
    """The sum of I - S at one entry of a term's block, and its mirror image, over the levels."""
    k, width = blocks.dimension[t], blocks.slot[t + 1] - blocks.slot[t]
    total, i = 0.0, blocks.start[t] + a
    for level in range(blocks.pairs[t, 2], blocks.pairs[t, 3], width * width):
        for first in range(0, width, k):
            inverse = S[level + (first + a) * width + first + b]
            if a == b and inverse < 0.9:
                diagonal[i] = 1 - inverse
            total += diagonal[i] if a == b else -2 * inverse
            i += k
    return total
