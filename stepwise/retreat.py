"""The way out of a starting model that has no cAIC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lmm.engine.problem import Fit
from lmm.errors import ConvergenceError
from stepwise import moves
from stepwise.scope import Scope
from stepwise.terms import Move

# The models k moves away grow as the k-th power of the terms. This many cover any two faulty terms
# among 31, or three among 14. The start's own neighbours are tried however many they are.
MOST_MODELS = 500


@dataclass(frozen=True, eq=False)
class Retreat:
    """Where a search stands until some model has a cAIC. It widens backward, breadth first.

    Attributes
    ----------
    fit, reason
        The starting model, and why it has no cAIC.
    frontier
        The models of the last backward step, all of which failed. It is empty before the first.
    failed
        How many models the backward steps have tried.
    """

    fit: Fit
    reason: str
    frontier: Sequence[Move] = ()
    failed: int = 0

    def neighbours(self, direction: str, scope: Scope) -> list[Move]:
        """The moves from the start, or backward from the frontier, each described in full."""
        if direction == "forward":
            return moves.forward(scope.start, scope)
        if not self.frontier:
            return moves.backward(scope.start, scope)
        return [
            Move(f"{first.description}, {second.description}", second.terms)
            for first in self.frontier
            for second in moves.backward(first.terms, scope)
        ]

    def affords(self, candidates: Sequence[Move]) -> bool:
        """Whether a step with these candidates stays within the bound."""
        return not self.frontier or self.failed + len(candidates) <= MOST_MODELS

    def beyond(self, failed: Sequence[Move]) -> Retreat:
        """The retreat after a backward step in which every candidate failed."""
        return replace(self, frontier=failed, failed=self.failed + len(failed))

    def dead_end(
        self, tried: int, directions: Sequence[str], *, finished: bool
    ) -> ConvergenceError:
        """The error of a search that ends here, having tried this many other models."""
        if not finished:
            advice = "raise max_steps"
        elif [*directions] == ["forward"]:
            advice = "let it drop terms with direction='both'"
        else:
            advice = "start from a simpler model, or keep fewer terms"
        return ConvergenceError(
            f"the search found no model with a cAIC, at its start or among {tried:,} more; "
            f"{advice}. At the start, {self.reason}"
        )
