"""The lowest optimum under a residual structure, from few evaluations that go through the rows."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from lmm.engine.optimise.minimum import SAME_VALUE, Minimum, SecondStart, descend, revisit
from lmm.engine.optimise.point import Point
from lmm.engine.optimise.score import Score
from lmm.engine.random.structure import Structure
from lmm.engine.rivals.search import close_rivals
from lmm.gaussian.residual.criterion import ResidualObjective
from lmm.runtime.arrays import Floats

# Each round starts around the best minimum so far.
_ROUNDS = 3


class _RejoinedError(Exception):
    """A search has come back to the correlations of the best optimum."""


def lowest_end(
    random: Structure,
    objective: ResidualObjective,
    starts: Sequence[Point],
    settle: Callable[[Point], Minimum],
    again: SecondStart | None,
) -> Minimum:
    """The best end of the starts, where the objective is left. `settle` searches from the first.

    With `again`, rivals among the random terms are sought too. That is done at the best R, on its
    cross-products, and only the rivals found are followed with R free.
    """
    best, moved = settle(starts[0]), False
    values = objective.R.values if math.isfinite(best.value) else None
    for start in starts[1:]:
        moved = True
        with suppress(_RejoinedError):
            if _beats(end := _descend_apart(random, objective, start, best, values), best):
                best = settle(end.point) if end.converged else end
                values = objective.R.values
    for _ in range(_ROUNDS if again and random.size and math.isfinite(best.value) else 0):
        assert again is not None
        before, moved = best, True
        held, at = objective.held_at(best.point.free), best.point._replace(free=np.empty(0))
        for rival in close_rivals(random, held, at, again):
            start = rival._replace(free=before.point.free)
            if again.prefers(end := descend(random.space, objective.criterion, start), best):
                best = settle(end.point)
        if best is before:
            break
    if moved:
        revisit(random.space, objective.criterion, best.point)
    return best


def _beats(end: Minimum, best: Minimum) -> bool:
    """A lower end counts even if it is no optimum, as the best then is not the lowest either."""
    margin = -SAME_VALUE if end.converged > best.converged else SAME_VALUE
    return math.isfinite(end.value) and not end.value > best.value - margin


def _descend_apart(
    random: Structure,
    objective: ResidualObjective,
    start: Point,
    best: Minimum,
    values: Floats | None,
) -> Minimum:
    """A search that is given up once its correlations are within a standard error of the best's."""

    def criterion(at: Point, score: Score, scoring: bool, distance: float) -> tuple[float, float]:
        value, noise = objective.criterion(at, score, scoring, distance)
        if best.converged and values is not None and value > best.value:
            gap = np.abs(objective.R.values - values).max()
            if gap * gap * objective.e.size < 1:
                raise _RejoinedError
        return value, noise

    return descend(random.space, criterion, start)
