"""The profiled REML and ML criteria of a linear mixed model, and their exact gradient.

With t the penalised sum of squares, and nu = n - p for REML or n for ML, the criterion is

    log|K + I| + nu log t        (+ log|X' V^-1 X| for REML)

up to a constant (Bates et al. 2015). It needs only cross-products, so nothing here depends on n.
"""

import math
from typing import NamedTuple

from lmm.arrays import Floats
from lmm.compiled import by_reference, kernel, routine
from lmm.compiled.dense import back_substitute, cholesky
from lmm.compiled.vectors import add, assign, dot, fill
from lmm.factor.numeric import invert, refactor, solve
from lmm.factor.panels import Factor
from lmm.optimise.point import Point, fill_root
from lmm.optimise.score import Score, rescale
from lmm.random.blocks import Blocks
from lmm.random.derivatives import add_forms, perturb, shrinkage
from lmm.random.products import scale_effects, scale_entries, symmetric_product

# A generous bound on the relative error of a sum of many rounded terms.
ROUNDING = 2e-14

# The same for a few operations.
EPSILON = 1e-15


@by_reference
class Profile(NamedTuple):
    """The cross-products of [Z X y], and what one evaluation leaves behind."""

    ZtZ: Floats
    ZtXy: Floats  # one row for each column of [X y]
    XytXy: Floats
    nu: float
    reml: bool
    schur: Floats  # the Cholesky factor of [X y]' V^-1 [X y]
    F: Floats  # the rows of (S U'X R_X^-1)', then u
    beta: Floats
    entries: Floats
    work: Floats  # two vectors of length q


@kernel
def evaluate(
    blocks: Blocks,
    factor: Factor,
    data: Profile,
    point: Point,
    root: Floats,
    score: Score,
    scoring: bool,
) -> tuple[float, float]:
    """The criterion and its rounding error. Fills the score, with its information if `scoring`."""
    p = data.beta.size
    fill_root(point, root)
    scale_entries(blocks, root, data.ZtZ, data.entries, factor.K)
    value = refactor(factor)
    if not _eliminate(blocks, factor, data, root):
        return math.nan, 0.0
    t, u = data.schur[p, p] ** 2, data.F[p]
    cancelled = data.XytXy[p, p]  # t is what remains of these sums of squares
    for c in range(p):
        cancelled += data.beta[c] ** 2 * data.XytXy[c, c]
    noise = ROUNDING * (abs(value) + data.nu * (abs(math.log(t)) + cancelled / t))
    value += data.nu * math.log(t)

    invert(factor)
    noise += EPSILON * shrinkage(blocks, factor, data.entries, data.work[0], score.trace)
    assign(score.expected, 1.0, score.trace)
    if data.reml:
        for c in range(p):
            value += 2 * math.log(data.schur[c, c])
            noise += ROUNDING * data.XytXy[c, c] / data.schur[c, c] ** 2
            add_forms(blocks, -1.0, data.F[c], data.F[c], score.expected)
    fill(score.observed, 0.0)
    add_forms(blocks, data.nu / t, u, u, score.observed)
    assign(score.gradient, 1.0, score.expected)
    add(score.gradient, -1.0, score.observed)
    if scoring:
        _average_information(blocks, factor, data, score.information)
    rescale(blocks.coordinates, blocks.start, point, score, scoring)
    return value, noise


@routine
def _eliminate(blocks: Blocks, factor: Factor, data: Profile, root: Floats) -> bool:
    """Solve the penalised least-squares problem. False if rounding has left nothing to fit."""
    F, schur, p = data.F, data.schur, data.beta.size
    for c in range(p + 1):
        scale_effects(blocks, root, data.ZtXy[c], data.work[0])
        assign(F[c], 1.0, data.work[0])
        solve(factor, F[c])
        for d in range(c + 1):
            schur[c, d] = data.XytXy[c, d] - dot(data.work[0], F[d])
    if not cholesky(schur, p + 1):
        return False
    for c in range(p + 1):
        for d in range(c):
            add(F[c], -schur[c, d], F[d])
        if c < p:
            assign(F[c], 1 / schur[c, c], F[c])
    assign(data.beta, 1.0, schur[p])
    back_substitute(schur, data.beta)
    return True


@routine
def _average_information(blocks: Blocks, factor: Factor, data: Profile, H: Floats) -> None:
    """(nu / t) (e' W_j A W_k e - s_j s_k / t), after Gilmour, Thompson and Cullis (1995)."""
    p, x, y = data.beta.size, data.work[0], data.work[1]
    t, u = data.schur[p, p] ** 2, data.F[p]
    for j in range(H.shape[0]):
        perturb(blocks, j, u, x)
        solve(factor, x)
        symmetric_product(blocks, factor.K, x, y)
        perturb(blocks, j, u, x)
        for c in range(p + 1):
            add(y, -dot(data.F[c], x) / (t if c == p else 1.0), data.F[c])
        fill(H[j], 0.0)
        add_forms(blocks, data.nu / t, u, y, H[j])
