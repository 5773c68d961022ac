"""Between the shapes of structured terms and their matrices, on the whitened scale."""

from collections.abc import Mapping

import numpy as np

from lmm.engine.optimise.point import CORRELATION, DEVIATION, Point, Space
from lmm.engine.optimise.structured import realise
from lmm.runtime.arrays import Bools, Floats

# Of a matrix's largest entry: a difference below this is rounding.
_SAME = 1e-12

# A correlation that is read from a matrix, and is this close to its limit, is at that limit.
_AT_LIMIT = 1e-9


def with_shapes(space: Space, point: Point, shapes: Mapping[int, Floats]) -> Point:
    """The point at which some structured terms have other shapes. It must have the rest."""
    if not space.structured.terms:
        return point
    count, k = point.variance.shape
    shape = point.shape.copy() if point.shape.size else np.zeros((count, k + 1))
    for t, own in shapes.items():
        shape[t] = own
    moved = point.copy()._replace(shape=shape, tangents=np.zeros((count, 2, k, k)))
    realise(space.structured, moved, np.zeros_like(point.basis), np.zeros((2, k, k)))
    return moved


def as_start(space: Space, point: Point) -> Point:
    """The point with each matrix that lacks its structure replaced by one that has it.

    Equal variances say only how large a term is to be. Its effects share that, since whitening
    makes the indicator of one level among many as large as an intercept.
    """
    shapes = {}
    for t in space.structured.terms:
        root, variance = point.root()[t], point.variance[t][point.variance[t] > 0]
        matrix, k = root @ root.T, space.structured.order[t]
        if point.shape.size:
            gap = np.abs(matrix_of(space, t, point.shape[t]) - matrix[:k, :k]).max()
            if gap <= _SAME * matrix.max():
                continue
        if variance.size and variance.min() == variance.max():
            matrix = np.eye(len(matrix)) * variance[0] / k
        shapes[t] = nearest_shape(space, t, matrix)
    return with_shapes(space, point, shapes) if shapes else point


def nearest_shape(space: Space, t: int, matrix: Floats) -> Floats:
    """The shape of a matrix that has term t's structure, and a likeness of any other."""
    structured = space.structured
    k, shape = structured.order[t], np.zeros(structured.lags.shape[1] + 1)
    matrix, lags = matrix[:k, :k], structured.lags[t, :k, :k]
    variances = np.maximum(matrix.diagonal(), 0)
    if structured.common[t]:
        shape[0] = variances.mean()
    else:
        shape[:k] = np.sqrt(variances)
    shape[-1], products = structured.held[t], np.sqrt(np.outer(variances, variances))
    if np.isnan(shape[-1]):
        known, rho = (products > 0) & (lags > 0), 0.0
        if known.any():
            lag = lags[known & (lags % 2 == 1) if (lags[known] % 2).any() else known].min()
            power = matrix[lags == lag].sum() / products[lags == lag].sum()
            rho = np.sign(power) * abs(power) ** (1 / lag)
        lowest = structured.lowest[t]
        shape[-1] = lowest if rho < lowest + _AT_LIMIT else 1.0 if rho > 1 - _AT_LIMIT else rho
    return shape


def shortest_lag(space: Space, t: int) -> int:
    """The power of rho that a term's nearest effects have as their correlation."""
    lags = space.structured.lags[t]
    return int(lags[lags > 0].min())


def rho_for(space: Space, t: int, share: float) -> float:
    """The rho that takes that correlation this share of the way from zero to a limit."""
    size = abs(share) ** (1 / shortest_lag(space, t))
    return float(size if share >= 0 else size * space.structured.lowest[t])


def deviations_of(space: Space, t: int, shape: Floats) -> Floats:
    """The diagonal of D."""
    k = space.structured.order[t]
    return np.full(k, np.sqrt(shape[0])) if space.structured.common[t] else shape[:k]


def correlations_of(space: Space, t: int, rho: float, derivative: int = 0) -> Floats:
    """R, or its first or second derivative."""
    k = space.structured.order[t]
    lags = space.structured.lags[t, :k, :k].astype(float)
    factor = np.prod([lags - j for j in range(derivative)], axis=0)
    return np.asarray(factor * rho ** np.maximum(lags - derivative, 0))


def matrix_of(space: Space, t: int, shape: Floats) -> Floats:
    """D R D."""
    deviations = deviations_of(space, t, shape)
    return correlations_of(space, t, shape[-1]) * np.outer(deviations, deviations)


def tangents_of(space: Space, t: int, shape: Floats) -> Floats:
    """Its derivative in each of the term's coordinates."""
    R, deviations = correlations_of(space, t, shape[-1]), deviations_of(space, t, shape)
    rows = space.coordinates[space.of_term(t)]
    tangents = np.zeros((len(rows), *R.shape))
    for tangent, (_, place, kind) in zip(tangents, rows, strict=True):
        if kind == CORRELATION:
            tangent[:] = correlations_of(space, t, shape[-1], 1) * np.outer(deviations, deviations)
        elif kind == DEVIATION:
            tangent[place] += R[place] * deviations
            tangent[:, place] += R[place] * deviations
        else:
            tangent[:] = R
    return tangents


def bends_of(space: Space, t: int, shape: Floats, G: Floats) -> Floats:
    """The Hessian of tr(G D R D) in the term's coordinates."""
    level, slope, curve = (G * correlations_of(space, t, shape[-1], j) for j in range(3))
    deviations = deviations_of(space, t, shape)
    if space.structured.common[t]:
        scales, mixed = np.zeros((1, 1)), np.array([slope.sum()])
    else:
        scales, mixed = 2 * level, 2 * slope @ deviations
    bends = np.block([[scales, mixed[:, None]], [mixed, deviations @ curve @ deviations]])
    count = np.count_nonzero(space.of_term(t))
    return bends[:count, :count]


def room_of(space: Space, point: Point) -> Floats:
    """How far each coordinate is from the boundary. For a covariance, that is roughly so."""
    t, a, b = space.entries.T
    room = np.sqrt(point.variance[t, a] * point.variance[t, b])
    if not space.structured.terms:
        return np.asarray(room)
    values = values_of(space, point)[:, None]
    return np.concatenate([room, np.abs(space.structured.limits - values).min(axis=1)])


def values_of(space: Space, point: Point) -> Floats:
    """The structured terms' coordinates."""
    t, place, _ = space.structured.coordinates.T
    return np.asarray(point.shape[t, place])


def within_limits(x: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Coordinates as smooth functions of any numbers, and their derivatives.

    A scale is a square, and a correlation swings between its limits as a sine.
    """
    low, high = limits.T
    is_scale = np.isinf(high)
    half = np.where(is_scale, 0.0, (high - low) / 2)
    values = np.where(is_scale, x**2, np.minimum(low + half * (1 + np.sin(x)), high))
    return values, np.where(is_scale, 2 * x, half * np.cos(x))


def unbounded(values: Floats, limits: Floats) -> Floats:
    """The inverse of `within_limits`."""
    low, high = limits.T
    swing = np.clip(2 * (values - low) / (high - low) - 1, -1, 1)
    return np.where(np.isinf(high), np.sqrt(np.abs(values)), np.arcsin(swing))


def on_boundary(space: Space, point: Point) -> Bools:
    """The terms with a lower rank than they may have, or a coordinate at its limit."""
    marked = point.ranks < space.ranks
    if space.structured.terms:
        marked[space.structured.terms] = False
        reached = room_of(space, point)[len(space.entries) :] == 0
        marked[space.structured.coordinates[reached, 0]] = True
    return marked
