"""Ways down from the corners of a structured term, which no derivative at the corner shows.

Where fewer than two effects vary, rho changes nothing, but it decides which of the others would
gain by growing. And a standard deviation with nothing to be correlated with is stationary at zero.
So is rho, in a series whose observed effects are never one step apart.
"""

from collections.abc import Iterator

import numpy as np

from lmm.engine.optimise.point import CORRELATION, Point, Space
from lmm.engine.optimise.rescue import Criterion
from lmm.engine.optimise.score import Score, empty_score
from lmm.engine.optimise.shapes import (
    correlations_of,
    deviations_of,
    on_boundary,
    rho_for,
    shortest_lag,
    with_shapes,
)
from lmm.engine.optimise.step import NEGLIGIBLE
from lmm.runtime.arrays import Floats

# Correlations to try, as shares of the way to a limit. A long series changes fastest near one.
_POSITIVE = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 0.999, 1.0])
_GRID = np.concatenate([-_POSITIVE[::-1], [0.0], _POSITIVE])

# A whitened standard deviation that leaves the gradient in the covariances as it is at zero.
_SLIGHT = 1e-7

# A series whose neighbours are less correlated than this may have stopped for want of a gradient.
_FAINT = 0.02

_LENGTHS = 0.25 ** np.arange(8)
_POWER_STEPS = 60


def doubtful_terms(space: Space, point: Point) -> list[int]:
    """The structured terms that may be in a corner."""
    reached = on_boundary(space, point)
    return [t for t in space.structured.terms if reached[t] or _is_faint(space, point, t)]


def ways_out(space: Space, criterion: Criterion, point: Point) -> Iterator[Point]:
    """Starts that are no higher than the end of a search, and from which it may go lower."""
    for t in doubtful_terms(space, point):
        yield from _Corner(space, criterion, point, t).ways_out()


def _is_faint(space: Space, point: Point, t: int) -> bool:
    is_series = space.structured.lags[t].max() > 1 and np.isnan(space.structured.held[t])
    return bool(is_series and abs(point.shape[t, -1]) ** shortest_lag(space, t) < _FAINT)


class _Corner:
    """The criterion around a point, as a function of one term's shape."""

    def __init__(self, space: Space, criterion: Criterion, point: Point, t: int) -> None:
        self._space, self._criterion, self._point, self._t = space, criterion, point, t
        self._shape, self._empty = point.shape[t], deviations_of(space, t, point.shape[t]) == 0
        self._scales = space.of_term(t) & (space.coordinates[:, 2] != CORRELATION)
        self._common = bool(space.structured.common[t])
        held, lags = space.structured.held[t], space.structured.lags[t]
        self._correlations = np.array([space.structured.lowest[t], 1.0])
        if not np.isnan(held):
            self._correlations = np.array([held])
        elif lags.max() > 1:
            self._correlations = np.array([rho_for(space, t, share) for share in _GRID])

    def ways_out(self) -> Iterator[Point]:
        varying = np.count_nonzero(~self._empty)
        if varying > 1 and _is_faint(self._space, self._point, self._t):
            yield from self._by_stronger_correlation()
        if varying == (0 if self._common else 1) and self._correlations.size > 1:
            yield from self._by_correlation()
        if self._empty.any() and not self._common:
            yield from self._by_one_effect() if varying else self._from_nothing()

    def _by_stronger_correlation(self) -> Iterator[Point]:
        """The same scales, with the best rho of the grid. Of two that are as good, the positive."""
        shapes = [np.append(self._shape[:-1], rho) for rho in self._correlations[::-1]]
        values = np.array([self._score(shape)[0] for shape in shapes])
        lower = values < min(
            self._score(self._shape)[0] - NEGLIGIBLE, np.nanmin(values) + NEGLIGIBLE
        )
        if lower.any():
            yield self._at(shapes[lower.argmax()])

    def _by_correlation(self) -> Iterator[Point]:
        """The same matrix, with the rho at which an empty effect most wants to grow."""
        from scipy import optimize  # slow to import, and seldom needed

        def slope(rho: float) -> float:
            gradient = self._score(np.append(self._shape[:-1], rho))[1].gradient
            own = gradient[: self._scales.size][self._scales]
            return float(own[self._empty[: own.size]].min())

        grid = self._correlations if self._common else self._correlations[[0, -1]]
        slopes = np.array([slope(rho) for rho in grid])
        found = list(zip(slopes, grid, strict=True))
        for j in np.flatnonzero((slopes[1:-1] < slopes[:-2]) & (slopes[1:-1] <= slopes[2:])):
            dip = optimize.minimize_scalar(
                slope,
                bounds=(grid[j], grid[j + 2]),
                options={"xatol": (grid[j + 2] - grid[j]) / 1e3},
            )
            found.append((dip.fun, dip.x))
        least, rho = min(found)
        if least < 0:
            yield self._at(np.append(self._shape[:-1], rho))

    def _by_one_effect(self) -> Iterator[Point]:
        """Raise an effect that nothing presses against zero, alone or together with rho."""
        value, score = self._score(self._shape, scoring=True)
        own = np.flatnonzero(self._scales)
        pressed = score.gradient[own] > np.sqrt(NEGLIGIBLE * score.information[own, own])
        for a in np.flatnonzero(self._empty & ~pressed):
            for rho in {self._shape[-1], *self._correlations[[0, -1]]}:
                target = np.append(self._shape[:-1], rho)
                target[a] = self._shape[:-1].max()
                yield from self._towards(self._shape, target, value)

    def _from_nothing(self) -> Iterator[Point]:
        """Near zero the criterion is s'(G * R)s, so seek where that is negative for some s >= 0.

        With one effect raised and rho at one, the gradient is a column of G.
        """
        k, axes = self._empty.size, np.eye(self._shape.size)
        scores = (self._score(_SLIGHT * axes[a] + axes[-1])[1] for a in range(k))
        G = np.array([score.gradient[: self._scales.size][self._scales] for score in scores])
        found = []
        for rho in self._correlations:
            least, direction = _least_form((G + G.T) * correlations_of(self._space, self._t, rho))
            found.append((least, rho, direction))
        least, rho, direction = min(found, key=lambda each: each[0])
        if least < 0:
            origin = rho * axes[-1]
            yield from self._towards(origin, origin + direction @ axes[:k], self._score(origin)[0])

    def _towards(self, origin: Floats, target: Floats, value: float) -> Iterator[Point]:
        """The farthest of some points on the way to a target that is lower than the corner."""
        for length in _LENGTHS:
            shape = target if length == 1 else origin + length * (target - origin)
            if self._score(shape)[0] < value - NEGLIGIBLE:
                yield self._at(shape)
                return

    def _at(self, shape: Floats) -> Point:
        return with_shapes(self._space, self._point, {self._t: shape})

    def _score(self, shape: Floats, *, scoring: bool = False) -> tuple[float, Score]:
        score = empty_score(len(self._space.coordinates), self._point.free.size)
        return self._criterion(self._at(shape), score, scoring, 0.0)[0], score


def _least_form(A: Floats) -> tuple[float, Floats]:
    """The least s'As over unit vectors without negative entries, by power steps from each axis."""
    size, vectors = 2 * np.linalg.norm(A, 2), np.eye(len(A))
    for _ in range(_POWER_STEPS if 0 < size < np.inf else 0):
        vectors = np.maximum(vectors - vectors @ A / size, 0)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    forms = (vectors @ A * vectors).sum(axis=1)
    return float(forms.min()), vectors[forms.argmin()]
