"""Finding the minimum of a criterion: the search, a rescue if it crawls, and a second start."""

from typing import NamedTuple

import numpy as np

from lmm.engine.optimise.escape import doubtful_terms, ways_out
from lmm.engine.optimise.point import Point, Space
from lmm.engine.optimise.rescue import Criterion, newton_in_roots
from lmm.engine.optimise.score import empty_score
from lmm.engine.optimise.search import CONVERGED, RUNNING, advance, new_search
from lmm.engine.optimise.shapes import as_start, with_shapes
from lmm.engine.optimise.step import NEGLIGIBLE

# The search takes about ten evaluations. With far more it is following a curved valley, which
# happens when a term has more covariance parameters than its few levels can determine.
_PATIENT_EVALUATIONS = 50
_EVALUATIONS_PER_PARAMETER = 4
_RESCUES = 4

# Each escape from a corner lowers the criterion, and a second is rare.
_ESCAPES = 20

# Two searches that end this close have found the same optimum.
SAME_VALUE = 1e-6

# In radians, roughly.
_TILT = 0.1


class Minimum(NamedTuple):
    """Where a search ended, and whether that is a verified optimum."""

    point: Point
    value: float
    converged: bool

    @property
    def failure(self) -> str | None:
        """The reason to give for a search that did not converge, when no better one is known."""
        return None if self.converged else "the search stopped before the gradient vanished"


class SecondStart(NamedTuple):
    """The variance that a second search starts from, and one beyond which its end is spurious."""

    variance: float
    ceiling: float
    largest: float = 1e3
    """For any start. Few effects have more, relative to the residual or on the scale of a link."""

    def is_sound(self, end: Minimum) -> bool:
        """Whether a search has ended at a verified minimum that is not spurious."""
        return bool(end.converged and end.point.variance.max() < self.ceiling)

    def prefers(self, later: Minimum, earlier: Minimum) -> bool:
        """Whether a later end is sound and lower, or as low as one that did not converge."""
        margin = SAME_VALUE if earlier.converged else -SAME_VALUE
        return bool(self.is_sound(later) and not later.value > earlier.value - margin)


def minimise(space: Space, criterion: Criterion, start: Point, again: SecondStart) -> Minimum:
    """Minimise a criterion, whose last call is at the point returned.

    Rival optima often have one of them on the boundary. So a search that ends there, or
    fails, is repeated with other variances, and the lower end is kept.
    """
    if not (len(space.coordinates) or start.free.size):  # a linear model: nothing to search for
        value = revisit(space, criterion, start)
        return Minimum(start, value, converged=bool(value < np.inf))
    first = descend(space, criterion, start)
    axes = start.variance > 0
    if (first.converged and first.point.variance[axes].all()) or not axes.any():
        return first
    second = descend(space, criterion, start._replace(variance=np.where(axes, again.variance, 0.0)))
    if again.prefers(second, first):
        return second
    revisit(space, criterion, first.point)
    return first


def revisit(space: Space, criterion: Criterion, point: Point) -> float:
    """Leave the criterion at a point, and return its value.

    Modes carried over from far away can overflow. They are then forgotten, so a second call works.
    """
    score = empty_score(len(space.coordinates), point.free.size)
    value, _ = criterion(point, score, False, 0.0)
    return criterion(point, score, False, 0.0)[0] if np.isnan(value) else value


def descend(space: Space, criterion: Criterion, start: Point) -> Minimum:
    """The local minimum that a start leads to. The criterion's last call is at its point.

    A start beyond the limits on the ranks first descends without them, and is then cut down.
    One that lacks a term's structure is given it.
    """
    if not space.structured.terms:
        return _descend(space, criterion, start)
    found = _descend(space, criterion, as_start(space, start))
    for _ in range(_ESCAPES):
        if not (found.converged and doubtful_terms(space, found.point)):
            return found
        ends = (_descend(space, criterion, x) for x in ways_out(space, criterion, found.point))
        lower = next((end for end in ends if end.value < found.value - 10 * NEGLIGIBLE), None)
        if lower is None:
            return _without_copies(space, criterion, found)
        found = lower
    return found._replace(converged=False)


def _without_copies(space: Space, criterion: Criterion, found: Minimum) -> Minimum:
    """Empty a term whose perfect correlation only copies another, such as a random intercept."""
    for t in space.structured.terms if len(space.ranks) > 1 else ():
        if found.point.shape[t, -1] == 1 and np.isnan(space.structured.held[t]):
            emptied = with_shapes(space, found.point, {t: 0 * found.point.shape[t]})
            limits = np.where(
                space.structured.coordinates[:, :1] == t, 0.0, space.structured.limits
            )
            without = space._replace(structured=space.structured._replace(limits=limits))
            end = _search(without, criterion, emptied)
            if end.converged and abs(end.value - found.value) < 10 * NEGLIGIBLE:
                found = end
    revisit(space, criterion, found.point)
    return found


def _descend(space: Space, criterion: Criterion, start: Point) -> Minimum:
    if not _within_ranks(space, start):
        (term, a, b), ranks = space.entries.T, space.ranks
        unlimited = np.maximum(np.bincount(term[a == b], minlength=ranks.size), ranks)
        found = _search(space._replace(ranks=unlimited), criterion, start)
        if found.converged and _within_ranks(space, found.point):
            return found
        if not found.converged:  # a higher rank may let the variances grow without bound
            found.point.variance[:] = np.minimum(found.point.variance, start.variance)
        start = as_start(space, _cut_down(space, found.point))
    found = _search(space, criterion, start)
    for _ in range(0 if space.tolerance else _RESCUES):  # probes leave too few digits for one
        if found.converged or not np.isfinite(found.value):
            break
        before, point = found.value, found.point
        if (free := space.mend(point.free) if space.mend else point.free) is None:
            break
        if np.array_equal(free, point.free):
            found = _search(space, criterion, newton_in_roots(space, criterion, point))
        else:
            found = _search(space, criterion, point._replace(free=free))
        if not found.value < before - SAME_VALUE:
            break
    return found


def _within_ranks(space: Space, point: Point) -> bool:
    unlimited = point.variance.shape[1] <= min(space.ranks.tolist(), default=1)
    return unlimited or bool((point.ranks <= space.ranks).all())


def _cut_down(space: Space, point: Point) -> Point:
    """Keep the leading axes, tilted a little, since in a symmetric design they are a saddle."""
    point = point.copy()
    for t in np.flatnonzero(point.ranks > space.ranks):
        k = space.coordinates[space.coordinates[:, 0] == t, 1].max() + 1
        tilt = np.eye(k) + _TILT * np.cos(np.arange(k * k).reshape(k, k) ** 2)
        point.basis[t, :k, :k] = point.basis[t, :k, :k] @ np.linalg.qr(tilt)[0]
        point.variance[t, space.ranks[t] :] = 0.0
    return point


def _search(space: Space, criterion: Criterion, start: Point) -> Minimum:
    search, status = new_search(space, start), RUNNING
    scoring, decrement = search.state["scoring"], search.state["decrement"]
    for _ in range(_PATIENT_EVALUATIONS + _EVALUATIONS_PER_PARAMETER * search.score.gradient.size):
        value, noise = criterion(search.trial, search.score, bool(scoring[0]), decrement[0])
        if (status := advance(search, value, noise)) != RUNNING:
            break
    if status != CONVERGED:
        value, _ = criterion(search.base, search.score, False, 0.0)
    return Minimum(search.base, value, status == CONVERGED)
