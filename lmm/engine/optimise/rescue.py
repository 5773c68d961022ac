"""Newton's method on the square roots of the covariance matrices, for when the search crawls.

It measures the whole Hessian at every step, so it is slow. But the roots have no boundary, and
they straighten the valleys along which a nearly singular matrix turns.
"""

from collections.abc import Callable

import numpy as np

from lmm.engine.optimise.point import Point, Space
from lmm.engine.optimise.score import Score, empty_score
from lmm.engine.optimise.shapes import unbounded, values_of, with_shapes, within_limits
from lmm.runtime.arrays import Floats

Criterion = Callable[[Point, Score, bool, float], tuple[float, float]]
"""Fills the score at a point, with its information if asked, and returns the value and its error.

The last argument is the decrement of the step that led there, which says how much accuracy helps.
"""

_MAX_STEPS = 60
_TOLERANCE = 1e-13
_DIFFERENCE = 1e-5  # in units of about a standard error
_FLATTEST = 1e-9  # of the greatest curvature: beyond this, differences are rounding
_LENGTHS = 0.5 ** np.arange(30)


@np.errstate(invalid="ignore", divide="ignore")
def newton_in_roots(space: Space, criterion: Criterion, point: Point) -> Point:
    """A point that is no worse, and stationary if the steps allow."""
    for _ in range(_MAX_STEPS):
        chart = _Chart(space, criterion, point)
        if not np.isfinite(chart.units).all():
            break
        shifts = _DIFFERENCE * np.eye(chart.units.size)
        value, noise, g = chart.evaluate(0 * chart.units)
        H = np.array([chart.evaluate(h)[2] - chart.evaluate(-h)[2] for h in shifts])
        if not np.isfinite(H).all():
            break
        curvatures, axes = np.linalg.eigh((H + H.T) / (4 * _DIFFERENCE))
        curvatures = np.abs(curvatures)  # so that every step goes downhill
        step = -axes @ (g @ axes / np.maximum(curvatures, _FLATTEST * (1 + curvatures.max())))
        steps = (length * step for length in _LENGTHS)
        taken = next((x for x in steps if chart.evaluate(x)[0] <= value + noise), None)
        if taken is None:
            break
        point = chart.point(taken)[0]
        if -g @ taken < max(_TOLERANCE, noise / 100):
            break
    return point


class _Chart:
    """Coordinates around a point: lower-triangular changes to each root, in its own basis.

    A structured term has those of `within_limits`.
    """

    def __init__(self, space: Space, criterion: Criterion, centre: Point) -> None:
        self._criterion, self._centre, self._space = criterion, centre, space
        self._entries = t, a, b = tuple(space.entries.T)
        self._dimensions = np.bincount(t[a == b])
        self._score = empty_score(len(space.coordinates), centre.free.size)
        criterion(centre, self._score, True, 0.0)
        self.units: Floats = 1 / np.sqrt(self._score.information.diagonal())
        spread = centre.variance.copy()
        spread[t[a == b], a[a == b]] += self.units[: t.size][a == b]
        self.units[: t.size] = np.sqrt(spread[t, a]) * ~space.barred[: t.size]
        self._shapes, limits = slice(t.size, len(space.coordinates)), space.structured.limits
        self._origin = unbounded(values_of(space, centre), limits)
        error = np.minimum(self.units[self._shapes], 1 + self._origin**2)
        slopes = np.abs(within_limits(self._origin, limits)[1])
        self.units[self._shapes] = error / np.maximum(slopes, np.sqrt(error))

    def point(self, x: Floats) -> tuple[Point, Floats, Floats]:
        """The point at x, with its roots and its axes in the centre's bases."""
        centre, m, change = self._centre, self._entries[0].size, x * self.units
        identity = np.eye(centre.basis.shape[1])
        roots = np.sqrt(centre.variance)[:, None, :] * identity
        roots[self._entries] += change[:m]
        axes, variance = np.zeros_like(roots) + identity, np.zeros_like(centre.variance)
        for t, (k, rank) in enumerate(zip(self._dimensions, self._space.ranks, strict=False)):
            if k:
                axes[t, :k, :k], deviations, _ = np.linalg.svd(roots[t, :k, :k])
                variance[t, :rank] = deviations[:rank] ** 2
        shape, (term, place, _) = centre.shape.copy(), self._space.structured.coordinates.T
        shape[term, place] = self._shaped(x)[0]
        point = Point(
            variance, centre.basis @ axes, centre.free + change[self._shapes.stop :], shape
        )
        return with_shapes(self._space, point, {}), roots, axes

    def _shaped(self, x: Floats) -> tuple[Floats, Floats]:
        moved = self._origin + (x * self.units)[self._shapes]
        return within_limits(moved, self._space.structured.limits)

    def evaluate(self, x: Floats) -> tuple[float, float, Floats]:
        """The criterion at x, its error and its gradient."""
        (point, roots, axes), m = self.point(x), self._entries[0].size
        value, noise = self._criterion(point, self._score, False, 0.0)
        half = np.zeros_like(roots)
        half[self._entries] = self._score.gradient[:m]
        slopes = axes @ (half + half.transpose(0, 2, 1)) @ axes.transpose(0, 2, 1) @ roots
        gradient = np.concatenate([slopes[self._entries], self._score.gradient[m:]])
        gradient[self._shapes] *= self._shaped(x)[1]
        return value, noise, gradient * self.units * (1 if np.isfinite(value) else np.nan)
