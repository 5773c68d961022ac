"""Finding the minimum of a criterion: the search, a rescue if it crawls, and a second start."""

from typing import NamedTuple

import numpy as np

from lmm.arrays import Ints
from lmm.optimise.point import Point
from lmm.optimise.rescue import Criterion, newton_in_roots
from lmm.optimise.search import CONVERGED, RUNNING, advance, new_search

# The search takes about ten evaluations. With far more it is following a curved valley, which
# happens when a term has more covariance parameters than its few levels can determine.
_PATIENT_EVALUATIONS = 50
_EVALUATIONS_PER_PARAMETER = 4
_RESCUES = 4

# Two searches that end this close have found the same optimum.
_SAME_VALUE = 1e-6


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


def minimise(coordinates: Ints, criterion: Criterion, start: Point, again: SecondStart) -> Minimum:
    """Minimise a criterion, whose last call is at the point returned.

    Rival optima nearly always have one of them on the boundary. So a search that ends there, or
    fails, is repeated with other variances, and the lower end is kept.
    """
    first = _descend(coordinates, criterion, start)
    axes = start.variance > 0
    if (first.converged and first.point.variance[axes].all()) or not axes.any():
        return first
    second = _descend(
        coordinates, criterion, start._replace(variance=np.where(axes, again.variance, 0.0))
    )
    margin = _SAME_VALUE if first.converged else -_SAME_VALUE
    sound = second.converged and second.point.variance.max() < again.ceiling
    if sound and not second.value > first.value - margin:
        return second
    criterion(first.point, new_search(coordinates, start).score, False, 0.0)
    return first


def _descend(coordinates: Ints, criterion: Criterion, start: Point) -> Minimum:
    found = _search(coordinates, criterion, start)
    for _ in range(_RESCUES):
        if found.converged or not np.isfinite(found.value):
            break
        before = found.value
        found = _search(
            coordinates, criterion, newton_in_roots(coordinates, criterion, found.point)
        )
        if not found.value < before - _SAME_VALUE:
            break
    return found


def _search(coordinates: Ints, criterion: Criterion, start: Point) -> Minimum:
    search, status = new_search(coordinates, start), RUNNING
    scoring, decrement = search.state["scoring"], search.state["decrement"]
    for _ in range(_PATIENT_EVALUATIONS + _EVALUATIONS_PER_PARAMETER * search.score.gradient.size):
        value, noise = criterion(search.trial, search.score, bool(scoring[0]), decrement[0])
        if (status := advance(search, value, noise)) != RUNNING:
            break
    if status != CONVERGED:
        value, _ = criterion(search.base, search.score, False, 0.0)
    return Minimum(search.base, value, status == CONVERGED)
