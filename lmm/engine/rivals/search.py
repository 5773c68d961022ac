"""The search for the lowest minimum, which tries more starts only while there is cause to."""

from typing import Protocol

import numpy as np

from lmm.engine.optimise.minimum import SAME_VALUE, Minimum, SecondStart, descend, minimise, revisit
from lmm.engine.optimise.point import Point
from lmm.engine.optimise.rescue import Criterion
from lmm.engine.random.structure import Structure
from lmm.engine.rivals.levels import Levels, Posterior, levels_of
from lmm.engine.rivals.signs import is_contested, is_precarious
from lmm.engine.rivals.starts import Starts

# The levels are read with no variance below this, since at zero S says nothing about them.
_LEAST_VARIANCE = 1e-6

# Beyond these, starts are too dear to try them all unless some have disagreed.
_MOST_EFFECTS, _MOST_PARAMETERS = 250, 16

# Each round starts around the best minimum so far. A second seldom finds a better one.
_ROUNDS = 3

# In the criterion. One changed row seldom favours a rival by more than the second number.
_DISTINCT, _WITHIN_REACH = 1e-5, 10.0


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
        ends, before = _explore(random, objective, best, again), best
        for end in ends:
            if again.prefers(end, best):
                best = end
        if ends:
            revisit(random.space, objective.criterion, best.point)
        if best is before:
            break
    return best


def close_rivals(
    random: Structure, objective: Objective, optimum: Point, again: SecondStart
) -> list[Point]:
    """The other minima that are lower, or that a small change could make the lowest."""
    best = Minimum(optimum, revisit(random.space, objective.criterion, optimum), converged=True)
    sound = [end for end in _explore(random, objective, best, again) if again.is_sound(end)]
    known = [best]
    for end in sorted(sound, key=lambda end: end.value):
        is_new = all(abs(end.value - other.value) > _DISTINCT for other in known)
        if is_new and end.value < best.value + _WITHIN_REACH:
            known.append(end)
    return [rival.point for rival in known[1:]]


def _explore(
    random: Structure, objective: Objective, best: Minimum, again: SecondStart
) -> list[Minimum]:
    """The ends of the likeliest starts, and of the others unless those settle the matter.

    There are none if no term is contested. The criterion must be at the best minimum.
    """
    if not (contested := _contested_terms(random, objective, best.point)):
        return []
    space, criterion = random.space, objective.criterion
    starts = Starts(random, best.point, contested, min(again.largest, again.ceiling))
    small = random.size <= _MOST_EFFECTS and len(space.coordinates) <= _MOST_PARAMETERS
    ends = [descend(space, criterion, start) for start in starts.likeliest()]
    disagree = any(end.converged and abs(end.value - best.value) > SAME_VALUE for end in ends)
    if disagree or (small and any(map(is_precarious, contested.values()))):
        ends += [descend(space, criterion, start) for start in starts.others()]
    return ends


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
    return {t: own for t, own in terms if is_contested(random, t, optimum, own)}
