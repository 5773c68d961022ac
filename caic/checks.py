"""The errors that the local terms of a df can have: a guide to each, and a way to measure it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from caic.changes import Changes
from caic.quadrature import SETTLED
from caic.sampling import audit
from caic.terms import Terms
from glmm.local.refits import Movements
from lmm.runtime.arrays import Floats, Ints

# A full refit finds the parameters to 1e-5 standard errors, so it cannot improve on a step of the
# first length. Beyond the second, the parameters may bend in ways that five responses miss.
_TOO_SHORT, _LONG = 1e-3, 0.5

# A step of this much of the way to a boundary may reach it, which makes it this much more doubtful.
_STRAINED, _KINK = 0.7, 100.0

# The doubts of the steps are about eight times their error. Under this share of the error that is
# allowed, they are its bound, and no full refit is made.
_NEGLIGIBLE = 0.1

# A response with less chance than this is too far in the tail to call for a larger rule.
_REMOTE = 1e-3


class Check(NamedTuple):
    """An error, which is a sum over some units."""

    doubts: Floats
    errors_of: Callable[[Ints], Floats]
    first_sample: int
    share: float  # of the error still allowed, that its bound may take
    overstated: bool = False  # whether the doubts are in df, and add up to more than the error

    def measure(self, scale: float, allowed: float) -> tuple[float, float]:
        """The error and a bound on what is left of it, from a first sample scaled by this."""
        if self.overstated and (total := float(self.doubts.sum())) < _NEGLIGIBLE * allowed:
            return 0.0, total
        return audit(
            self.doubts, self.errors_of, int(self.first_sample * scale), self.share * allowed
        )


def doubts_of_steps(near: Movements, weights: Floats, kink: float = _KINK) -> Floats:
    """A guide to what each term lacks, as the parameters respond only through their Hessian."""
    doubts = np.abs(near.by_parameters) * (near.distance + kink * (near.strain > _STRAINED))
    doubts += np.abs(near.by_modes) * near.distance**2 / 10 + np.abs(near.second_order)
    return np.asarray((weights * doubts).sum(axis=0))


class Checks:
    """The checks of these local refits. The terms of the `incomplete` rows are a quadrature.

    Attributes
    ----------
    local
        The terms that are checked.
    unsettled
        The errors of the rules that were tried, and did not settle.
    """

    def __init__(self, terms: Terms, changes: Changes, near: Movements, incomplete: Ints) -> None:
        self._terms, self._changes, self._near, self._rows = terms, changes, near, incomplete
        self._weights, self._strained = terms.weights(changes, near), near.strain > _STRAINED
        self.local, self.unsettled = terms.given(changes, near.total), 0.0
        self._of_steps = doubts_of_steps(near, self._weights)

    def all(self) -> list[Check]:
        """From the cheapest to the dearest."""
        in_full = [self._steps(), self._rules_of_steps()] if self._terms.can_refit else []
        return [self._rules(), self._modes(), *in_full]

    def _rules(self) -> Check:
        """What larger Gauss rules add to the local refits of a row."""
        squares = self._near.total**2 / self._terms.units[:, None]
        doubts = self._by_row((self._weights * squares).sum(axis=0))[self._rows]
        return Check(doubts, lambda units: self._by_larger_rules(self._rows[units]), 96, 0.4)

    def _modes(self) -> Check:
        """What the exact modes add to a term."""
        doubts = self._weights[0] * np.abs(self._near.by_modes[0] * self._near.by_root)
        return Check(doubts, lambda units: self._exact_modes(units) - self.local[units], 32, 0.7)

    def _steps(self) -> Check:
        """What a full refit adds to that."""
        checked = np.flatnonzero((self._near.distance > _TOO_SHORT) | self._strained)

        def errors_of(units: Ints) -> Floats:
            full = self._terms.in_full(self._changes.take(checked[units]))
            return full - self._exact_modes(checked[units])

        return Check(self._of_steps[checked], errors_of, 24, 0.9, overstated=True)

    def _rules_of_steps(self) -> Check:
        """What larger rules add to the full refits of a row, beyond what they add to the local."""
        far = ((self._near.distance > _LONG) | self._strained) & (self._changes.chances > _REMOTE)
        checked = self._rows[self._by_row(np.asarray(far, float))[self._rows] > 0]

        def errors_of(units: Ints) -> Floats:
            rows = checked[units]
            own = self._changes.take(np.isin(self._changes.rows, rows))
            first = np.bincount(own.rows, self._terms.in_full(own))[rows]
            settled = self._noting_errors(*self._terms.settled_in_full(rows))
            return settled - first - self._by_larger_rules(rows)

        doubts = self._by_row(self._of_steps * self._near.distance**2)[checked]
        return Check(doubts, errors_of, 8, 1.0)

    def _by_larger_rules(self, rows: Ints) -> Floats:
        return self._noting_errors(*self._terms.settled(rows)) - self._by_row(self.local)[rows]

    def _noting_errors(self, df: Floats, errors: Floats) -> Floats:
        self.unsettled += float(np.maximum(errors - SETTLED * np.abs(df), 0).sum())
        return df

    def _exact_modes(self, units: Ints) -> Floats:
        return self._terms.with_exact_modes(self._changes.take(units), self._near.take(units))

    def _by_row(self, values: Floats) -> Floats:
        size = self._rows.max(initial=0) + 1
        return np.asarray(np.bincount(self._changes.rows, values, size), float)
