"""The terms of a non-Gaussian df: each is what one changed response does to its own row.

A movement has a row for eta. Outside the exponential family it has two more, for the log of the
dispersion and the logit of a structural zero, whose estimates then count in the same way.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from glmm.problem import LaplaceFit
from lmm.runtime.arrays import Bools, Floats, Ints

# A response of a Gauss rule that adds less than this to the variance is not worth a refit.
_NEGLIGIBLE = 1e-10

# A structural zero has less chance than this where that has run off to none.
_AT_A_LIMIT = 1e-7

# The fewest nodes that are exact for a linear fit, even in the fourth root of the response.
_FIRST_RULE = 5


class Changes(NamedTuple):
    """For each term, its row, the response that this is given, and its factor."""

    rows: Ints
    values: Floats
    factors: Floats
    chances: Floats  # of that response
    others: Floats  # outside the exponential family: the responses of the row's rule,
    contrasts: Floats  # the multiple of each one's log-likelihood in the term,
    baseline: Floats  # and their sum at the fit

    @classmethod
    def plain(cls, rows: Ints, values: Floats, factors: Floats, chances: Floats) -> Self:
        """Terms that are multiples of the natural parameter."""
        none = np.empty((rows.size, 0))
        return cls(rows, values, factors, chances, none, none, np.zeros(rows.size))

    def take(self, which: Ints | Bools) -> Self:
        """Some of the terms."""
        return type(self)._make(field[which] for field in self)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The terms of all parts."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def terms(self, fit: LaplaceFit, movements: Floats) -> Floats:
        """What each adds to the df, if its row's predictors move by this much."""
        family, given = fit.family, fit.given.take(self.rows)
        if family.exponential:
            return self.factors * (family.natural(given.moved(movements)) - family.natural(given))
        losses = family.losses(self.others, given.moved(movements))
        return np.asarray(-np.einsum("ij,ij->i", self.contrasts, losses) - self.baseline)

    def responses(self, fit: LaplaceFit) -> Floats:
        """The fit's responses with all these changes made, if no row has two."""
        y = fit.observed.y.copy()
        y[self.rows] = self.values
        return y

    def costs(self, fit: LaplaceFit) -> Floats:
        """What each adds to its row's deviance at a fit, less a function of the response."""
        (y, w), given, family = fit.observed.take(self.rows), fit.given.take(self.rows), fit.family
        if family.exponential:
            return -2 * w * (self.values - y) * family.natural(given)
        after, before = family.losses(np.column_stack([self.values, y]), given).T
        return np.asarray(2 * w / given.size * (after - before))


def changes_of(fit: LaplaceFit, rows: Ints, size: int = _FIRST_RULE) -> tuple[Changes, Ints, Bools]:
    """The terms of these rows, from rules of this size.

    Also the place of each term's row among them, and whether each row's sum is its df itself.
    """
    observed, given, family = fit.observed.take(rows), fit.given.take(rows), fit.family
    values, factors, chances, complete = family.redraws(observed, given, size)
    shares = np.abs(factors * (values - observed.y[:, None]))
    needed = shares > _NEGLIGIBLE * shares.sum(axis=1, keepdims=True)
    needed &= family.exponential | (chances > _AT_A_LIMIT)
    owners, own = np.nonzero(needed)
    changes = Changes.plain(rows[owners], values[needed], factors[needed], chances[needed])
    if not family.exponential:
        contrasts = (np.eye(values.shape[1])[own] - chances[owners]) * changes.factors[:, None]
        baseline = -np.einsum("ij,ij->i", contrasts, family.losses(values, given)[owners])
        changes = changes._replace(others=values[owners], contrasts=contrasts, baseline=baseline)
    return changes, owners, complete
