"""Finding the ridges: the linear dependences among the matrices W_j = dV/dpsi_j, and I.

No W_j is formed. A combination of them that is zero takes every vector to zero, and one that is
not takes almost none there. So the Gram matrix of the W_j z, for a few arbitrary probes z, has the
null space of the Gram matrix tr(W_j W_k).

The W_j of a structured term depend on its shape. The design is judged at a typical one, and the
ridges through any other point are found when they are needed.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lmm.engine.fixed import FixedColumns
from lmm.engine.optimise.point import Point, spherical_point
from lmm.engine.optimise.shapes import rho_for, tangents_of, with_shapes
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.derivatives import add_forms, perturb
from lmm.engine.random.products import add_product, symmetric_product, transposed_product
from lmm.engine.random.structure import Structure
from lmm.engine.ridges.directions import Ridges, null_combinations, orthonormal
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import kernel, routine
from lmm.runtime.compiled.dense import add, cholesky, dot

# The screen squares its vectors, so only an eigenvalue above this is clear of rounding.
_CLEAR = 1e-6

# The rows are not squared. A combination of unit vectors is zero if it is shorter than the first
# number, times what whitening has cancelled, but never if it is longer than the second.
_DEPENDENT, _INDEPENDENT = 1e-13, 1e-8

# Not one that a user would take: a simulated covariate could then be a probe, and be projected out.
_SEED = 0x9E3779B97F4A7C15

_GOLDEN = 0.6180339887498949

# Without structured terms, no E_j depends on the point.
_ANY_POINT = Point(np.empty((0, 0)), np.empty((0, 0, 0)), np.empty(0))


def find_ridges(
    random: Structure,
    weights: Floats,
    ZtZ: Floats,
    X: FixedColumns | None,
    ZtX: Floats,
    *,
    residual: bool,
) -> Ridges:
    """The ridges of a design whose cross-products under these weights are given.

    X holds the columns to project out: none, unless the criterion is REML.
    `residual` says whether the model has a residual variance.
    """
    blocks, m = random.blocks, len(random.blocks.coordinates)
    may_span_identity = residual and random.size >= np.count_nonzero(weights) - len(ZtX)
    work, gram = np.empty((3, random.size)), np.zeros((m, m))
    point, through = _ANY_POINT, None
    if random.space.structured.terms:
        point, through = _typical_point(random), partial(_ridges_through, weights, X)
    n = weights.size
    if not may_span_identity and _clearly_independent(blocks, point, ZtZ, ZtX, n, work, gram):
        k = max(blocks.dimension, default=1)
        return Ridges(np.empty((0, blocks.dimension.size, k, k)), through=through)
    ridges = _as_ridges(random, point, _dependences(random, point, weights, X), residual)
    return replace(ridges, through=through)


def _typical_point(random: Structure) -> Point:
    """Shapes with nothing special about them."""
    structured, point = (
        random.space.structured,
        spherical_point(random.blocks.dimension, 1.0, np.empty(0)),
    )
    shapes = {}
    for t in structured.terms:
        lags, held = structured.lags[t], structured.held[t]
        rho = rho_for(random.space, t, _GOLDEN) if np.isnan(held) else held
        shapes[t] = np.append(0.5 + (_GOLDEN * np.arange(1, len(lags) + 1) ** 2) % 1, rho)
    return _in_effects(random, with_shapes(random.space, point, shapes))


def _in_effects(random: Structure, point: Point) -> Point:
    """A stand-in for a point, whose E_j are the derivatives of the whitened matrices themselves."""
    tangents = point.tangents @ point.basis.swapaxes(1, 2)[:, None]
    tangents[:, 1] = point.basis @ tangents[:, 1]
    common = random.space.structured.common > 0
    tangents[common, 0] = point.basis[common] @ tangents[common, 0]
    unit = spherical_point(random.blocks.dimension, 1.0, np.empty(0))
    return unit._replace(shape=point.shape, tangents=tangents)


def _ridges_through(
    weights: Floats, X: FixedColumns | None, random: Structure, point: Point
) -> Floats:
    point = _in_effects(random, point)
    dependences = _dependences(random, point, weights, X)
    return _as_ridges(random, point, dependences, residual=False).directions


@kernel
def _clearly_independent(
    blocks: Blocks, point: Point, ZtZ: Floats, ZtX: Floats, n: int, work: Floats, gram: Floats
) -> bool:
    """A screen, by one probe on the cross-products, for less than one value of the criterion.

    Each vector is judged against its own length, or against that in a balanced design if it is
    shorter, because a vector of rounding errors would pass against itself.
    """
    x, v, y, m = work[0], work[1], work[2], gram.shape[1]
    for i in range(v.size):
        square = _GOLDEN * (i + 1) * (i + 1)
        v[i] = square - int(square) - 0.5
    _projected_product(blocks, ZtZ, ZtX, n, v, x)
    for j in range(m):
        t = blocks.coordinates[j, 0]
        levels = (blocks.start[t + 1] - blocks.start[t]) / blocks.dimension[t]
        perturb(blocks, point, j, x, v)
        square = _projected_product(blocks, ZtZ, ZtX, n, v, y)
        add_forms(blocks, point, 1.0, x, y, gram[j])
        gram[j, j] -= _CLEAR * max(square, n * (n / levels) * (n / levels) / 12)
    return cholesky(gram, m)


@routine
def _projected_product(
    blocks: Blocks, ZtZ: Floats, ZtX: Floats, n: int, v: Floats, out: Floats
) -> float:
    """out = Z'PZ v, where P projects out X. Returns v'Z'Z v."""
    symmetric_product(blocks, ZtZ, v, out)
    square = dot(v, out)
    for c in range(ZtX.shape[0]):
        add(out, -dot(ZtX[c], v) / n, ZtX[c])
    return square


def _dependences(
    random: Structure, point: Point, weights: Floats, X: FixedColumns | None
) -> Floats:
    """Rows of coefficients under which the W_j, and last I, add up to zero.

    Probes are added until one rules out nothing more.
    """
    blocks, n, rng = random.blocks, weights.size, np.random.default_rng(_SEED)
    levels = (np.diff(blocks.start) / blocks.dimension)[blocks.coordinates[:, 0]]
    R, squares = np.zeros((levels.size + 1,) * 2), np.append(n * n / levels, n)
    transforms = [*random.transforms, *([X.transform] if X else [])]
    found, cancelled = np.eye(squares.size), max(map(_cancellation, transforms))
    zero = min(_DEPENDENT * cancelled, _INDEPENDENT)
    while True:
        images, own = _images(random, point, np.sqrt(weights), X, rng.standard_normal(n))
        R[:], squares = np.linalg.qr(np.vstack([R, images.T]), mode="r"), squares + own
        _, sizes, rows = np.linalg.svd(R / np.sqrt(squares))
        before, found = len(found), rows[sizes < zero] / np.sqrt(squares)
        if len(found) in (0, before):
            return np.asarray(found)


def _cancellation(transform: Floats) -> float:
    """By how much the columns that make a whitened one are larger than it, as its error is."""
    lengths = np.linalg.norm(np.linalg.inv(transform), axis=0)
    return float((lengths @ np.abs(transform)).max(initial=1.0))


def _images(
    random: Structure, point: Point, root: Floats, X: FixedColumns | None, z: Floats
) -> tuple[Floats, Floats]:
    """The rows P W_j P z and P z, and their squared lengths before the last projection."""
    blocks = random.blocks

    def projected(rows: Floats) -> Floats:
        if X:
            for _ in range(2):  # the second pass removes what rounding in Q has left
                rows = rows - X.times(X.regress((rows * root).T)).T * root
        return rows

    images, (x, v) = np.zeros((len(blocks.coordinates) + 1, z.size)), np.empty((2, random.size))
    images[-1] = projected(z * (root > 0))
    transposed_product(blocks, random.values, root * images[-1], x)
    for j, image in enumerate(images[:-1]):
        perturb(blocks, point, j, x, v)
        add_product(blocks, random.values, v, image)
        image *= root
    return projected(images), (images**2).sum(axis=1)


def _as_ridges(random: Structure, point: Point, dependences: Floats, residual: bool) -> Ridges:
    """Part the dependences that involve I from the rest, and count those that the ranks allow."""
    blocks, space = random.blocks, random.space
    (t, a, b), k = space.entries.T, blocks.dimension.max()
    dependences = orthonormal(dependences / np.linalg.norm(dependences, axis=1, keepdims=True))
    matrices = np.zeros((len(dependences), blocks.dimension.size, k, k))
    matrices[:, t, a, b] = matrices[:, t, b, a] = dependences[:, : t.size]
    for own in space.structured.terms:
        tangents, order = tangents_of(space, own, point.shape[own]), blocks.dimension[own]
        steps = dependences[:, :-1][:, space.of_term(own)]
        matrices[:, own, :order, :order] = np.tensordot(steps, tangents, 1)

    allowed = null_combinations(_beyond_ranks(random, matrices))
    identity = allowed @ dependences[:, -1]
    count = len(null_combinations(identity))
    directions = orthonormal(np.tensordot(null_combinations(dependences[:, -1]), matrices, 1))
    if count == len(allowed) or not residual:
        return Ridges(directions, count)
    return Ridges(directions, count, np.tensordot(identity @ allowed, matrices, 1))


def _beyond_ranks(random: Structure, matrices: Floats) -> Floats:
    """The parts of these changes that leave the matrices of limited rank, at a typical one."""
    rng, outside = np.random.default_rng(_SEED), np.zeros(matrices.shape[1:])
    for t, (k, rank) in enumerate(zip(random.blocks.dimension, random.space.ranks, strict=True)):
        outside[t, :k, : k - rank] = np.linalg.qr(rng.standard_normal((k, k)))[0][:, rank:]
    outside[random.space.structured.terms] = 0.0
    return np.asarray(outside.swapaxes(1, 2) @ matrices @ outside)
