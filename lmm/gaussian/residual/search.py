"""The lowest optimum under a residual structure, from few evaluations that go through the rows."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lmm.engine.optimise.minimum import SAME_VALUE, Minimum, SecondStart, descend, revisit
from lmm.engine.optimise.point import Point
from lmm.engine.optimise.score import Score
from lmm.engine.random.structure import Structure
from lmm.engine.rivals.search import close_rivals
from lmm.gaussian.residual.covariance import Residuals
from lmm.gaussian.residual.criterion import ResidualObjective

# Each round starts around the best minimum so far.
_ROUNDS = 3


class _RejoinedError(Exception):
    """A search is on its way back to the best optimum."""


@dataclass
class Searches:
    """Those of one fit. `settle` searches from a start with all the effort that it is due."""

    random: Structure
    residuals: Residuals
    objective: ResidualObjective
    settle: Callable[[Point], Minimum]

    def lowest(self, starts: Sequence[Point], again: SecondStart | None) -> Minimum:
        """The best end, where the objective is left. With `again`, rivals are sought too."""
        best = self.settle(starts[0])
        if not (starts[1:] or again):
            return best
        best = self._from(starts[1:], best)
        for _ in range(_ROUNDS if again and math.isfinite(best.value) else 0):
            assert again is not None
            before, (own, delta) = best, self.residuals.split(best.point.free)
            nearby = [np.append(phi, delta) for phi in self.residuals.law.rivals(own)]
            best = self._from([best.point._replace(free=phi) for phi in nearby], best)
            if (best := self._among_effects(best, again)) is before:
                break
        revisit(self.random.space, self.objective.criterion, best.point)
        return best

    def _from(self, starts: Sequence[Point], best: Minimum) -> Minimum:
        """A lower end counts even if it is no optimum, as the best then is not the lowest."""
        for start in starts:
            with suppress(_RejoinedError):
                end = self._apart(start, best)
                margin = -SAME_VALUE if end.converged > best.converged else SAME_VALUE
                if math.isfinite(end.value) and not end.value > best.value - margin:
                    best = self.settle(end.point) if end.converged else end
        return best

    def _apart(self, start: Point, best: Minimum) -> Minimum:
        """A search that is given up within about a standard error of the best correlations.

        Large blocks are dear, and their likelihood is smooth. So with one parameter, it is also
        given up where it slopes towards the best.
        """
        objective, (own, _) = self.objective, self.residuals.split(best.point.free)
        arrangement, m = self.residuals.arrangement, len(self.random.space.coordinates)
        values = self.residuals.law.correlations(own, arrangement.separations)[0]
        is_smooth = arrangement.is_large and own.size == 1 and not m

        def criterion(
            at: Point, score: Score, scoring: bool, distance: float
        ) -> tuple[float, float]:
            value, noise = objective.criterion(at, score, scoring, distance)
            if best.converged and value > best.value:
                gap = np.abs(objective.R.values - values).max() * objective.R.C.inverse.max()
                returning = is_smooth and score.gradient[0] * (at.free[0] - own[0]) > 0
                if returning or gap * gap * objective.e.size < 1:
                    raise _RejoinedError
            return value, noise

        return descend(self.random.space, criterion, start)

    def _among_effects(self, best: Minimum, again: SecondStart) -> Minimum:
        """Rivals are sought on the cross-products of the best R, and then followed with R free."""
        if not self.random.size:
            return best
        phi, space = best.point.free, self.random.space
        held, plain = (
            self.objective.held_at(phi),
            replace(self.random, space=space._replace(mend=None)),
        )
        for rival in close_rivals(plain, held, best.point._replace(free=phi[:0]), again):
            end = descend(space, self.objective.criterion, rival._replace(free=phi))
            if again.prefers(end, best):
                best = self.settle(end.point)
        return best
