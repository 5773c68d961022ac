"""The search for the lowest minimum, which tries more starts only while there is cause to."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from lmm.optimise.minimum import SAME_VALUE, Minimum, SecondStart, descend, minimise, revisit
from lmm.optimise.point import Point
from lmm.optimise.rescue import Criterion
from lmm.random.structure import Structure
from lmm.rivals.levels import Levels, Posterior, levels_of
from lmm.rivals.signs import is_contested
from lmm.rivals.starts import Starts

# The levels are read with no variance below this, since at zero S says nothing about them.
_LEAST_VARIANCE = 1e-6

# Each round starts around the best minimum so far. A second seldom finds a better one.
_ROUNDS = 3


class Objective(Protocol):
    """A criterion, and what its latest call says about the random effects."""

    @property
    def criterion(self) -> Criterion: ...

    def posterior(self) -> Posterior: ...


def lowest_minimum(
    random: Structure, objective: Objective, start: Point, again: SecondStart
) -> Minimum:
    """The lowest minimum found. The criterion's last call is at its point."""
    best = minimise(random.space, objective.criterion, start, again)
    if not (random.size and np.isfinite(best.value)):
        return best
    for _ in range(_ROUNDS):
        contested = _contested_terms(random, objective, best.point)
        if not contested:
            break
        starts = Starts(random, best.point, contested, again.variance)
        ends = _descend_from(starts.likeliest(), random, objective)
        if any(not abs(end.value - best.value) < SAME_VALUE for end in ends):
            ends += _descend_from(starts.others(), random, objective)
        before = best
        for end in ends:
            best = end if again.prefers(end, best) else best
        revisit(random.space, objective.criterion, best.point)
        if best is before:
            break
    return best


def _descend_from(starts: Iterable[Point], random: Structure, objective: Objective) -> list[Minimum]:
    return [descend(random.space, objective.criterion, start) for start in starts]


def _contested_terms(random: Structure, objective: Objective, optimum: Point) -> dict[int, Levels]:
    """The levels of each term that may have a rival. The criterion is at the optimum, and stays."""
    blocks = random.blocks
    least = _LEAST_VARIANCE * (np.arange(optimum.variance.shape[1]) < blocks.dimension[:, None])
    if (optimum.variance < least).any():
        point = optimum._replace(variance=np.maximum(optimum.variance, least))
        revisit(random.space, objective.criterion, point)
        posterior = objective.posterior()
        revisit(random.space, objective.criterion, optimum)
    else:
        point, posterior = optimum, objective.posterior()
    terms = enumerate(levels_of(blocks, t, point, posterior) for t in range(len(least)))
    return {t: own for t, own in terms if is_contested(random, t, optimum, own, posterior)}
