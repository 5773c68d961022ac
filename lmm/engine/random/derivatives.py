"""The pieces of a criterion's derivatives with respect to the covariance parameters.

Parameter j changes the covariance Lambda Lambda' by Lambda E_j Lambda', where E_j has ones at one
entry of a term's block, and its mirror image, in every level. With S = (K + I)^-1 and the
spherical effects u, the paper's quantities become

    tr(V^-1 W_j) = tr(E_j (I - S))        e' W_j e = u' E_j u
"""

from lmm.engine.factor.panels import Factor
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.products import mirrored_from
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import kernel
from lmm.runtime.compiled.dense import fill


@kernel
def perturb(blocks: Blocks, j: int, u: Floats, out: Floats) -> None:
    """out = E_j u."""
    t, a, b = blocks.coordinates[j, 0], blocks.coordinates[j, 1], blocks.coordinates[j, 2]
    fill(out, 0.0)
    for at in range(blocks.start[t], blocks.start[t + 1], blocks.dimension[t]):
        out[at + a], out[at + b] = u[at + b], u[at + a]


@kernel
def add_forms(blocks: Blocks, scale: float, x: Floats, y: Floats, out: Floats) -> None:
    """out[j] += scale x' E_j y, for every covariance parameter j."""
    for j in range(blocks.coordinates.shape[0]):
        t, a, b = blocks.coordinates[j, 0], blocks.coordinates[j, 1], blocks.coordinates[j, 2]
        total = 0.0
        for at in range(blocks.start[t], blocks.start[t + 1], blocks.dimension[t]):
            total += x[at + a] * y[at + b] + x[at + b] * y[at + a]
        out[j] += scale * (total / 2 if a == b else total)


@kernel
def shrinkage(blocks: Blocks, factor: Factor, S: Floats, diagonal: Floats, out: Floats) -> float:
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
    for j in range(blocks.coordinates.shape[0]):
        t, a, b = blocks.coordinates[j, 0], blocks.coordinates[j, 1], blocks.coordinates[j, 2]
        k, width = blocks.dimension[t], blocks.slot[t + 1] - blocks.slot[t]
        total, i = 0.0, blocks.start[t] + a
        for level in range(blocks.pairs[t, 2], blocks.pairs[t, 3], width * width):
            for first in range(0, width, k):
                inverse = S[level + (first + a) * width + first + b]
                if a == b and inverse < 0.9:
                    diagonal[i] = 1 - inverse
                total += diagonal[i] if a == b else -2 * inverse
                i += k
        out[j] = total
    return sensitivity
