"""Finding the lowest of a criterion's minima."""

from typing import Protocol

from lmm.optimise.minimum import Minimum, SecondStart, minimise
from lmm.optimise.point import Point
from lmm.optimise.rescue import Criterion
from lmm.random.structure import Structure


class Objective(Protocol):
    """Something that holds a criterion."""

    @property
    def criterion(self) -> Criterion: ...


def lowest_minimum(
    random: Structure, objective: Objective, start: Point, again: SecondStart
) -> Minimum:
    """The lowest minimum found. The criterion's last call is at its point."""
    return minimise(random.space, objective.criterion, start, again)
