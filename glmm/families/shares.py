"""What the families whose mean is a share have in common, and those that count trials."""

import numpy as np
from scipy import special

from glmm.families.base import LaplaceFamily, Rule, shares
from glmm.families.grids import Grid, trial_grid
from glmm.families.links import OF_SHARES
from glmm.families.rows import Row, added, through
from glmm.families.support import counts_of, is_fractional, refuse_outside, snapped
from lmm.design import Design
from lmm.design.variables.missing import where
from lmm.engine.family import Given, Observed
from lmm.errors import DataError
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import inline, routine
from lmm.runtime.compiled.elementary import exp


class Shares(LaplaceFamily):
    """A family with mu = 1 / (1 + exp(-t))."""

    links: tuple[str, ...] = ("logit", "probit", "cloglog", "cauchit")
    _known_links = OF_SHARES

    def mean(self, given: Given) -> Floats:
        return special.expit(self.home(given))

    def slope(self, given: Given) -> Floats:
        return self.bernoulli_variance(given) * self.linking.home(given.eta)[1]

    def bernoulli_variance(self, given: Given) -> Floats:
        """mu (1 - mu), with its digits in both tails."""
        t = self.home(given)
        return special.expit(t) * special.expit(-t)


class Trials(Shares):
    """y is the share of successes, and a weight is a number of trials.

    Beside `cbind` the caller's weights count rows instead, and need not be whole.
    """

    discrete = True
    ends = atoms = (0.0, 1.0)
    widest_deviation = 10.0

    def observe(self, design: Design) -> Observed:
        (response, weights), y = (design.response, design.weights), design.response.values
        if response.levels and len(response.levels) > 2:
            raise DataError(
                f"the response {response.name!r} has {len(response.levels)} levels, not two"
            )
        if y.ndim == 2:
            successes, failures = counts_of(design, self).T
            trials, repeats = successes + failures, snapped(weights)
            return Observed(shares(successes, trials, 0.0), repeats * trials, repeats)
        if (broken := is_fractional(weights)).any():
            raise DataError(
                f"unless the response is cbind(successes, failures), the weights of a {self.name} "
                f"model are its numbers of trials, and must be whole numbers, but "
                f"{weights[broken][0]:.10g} is not, {where(broken, design.index)}"
            )
        weights, advice = np.rint(weights), "give counts as cbind(successes, failures)"
        if not is_fractional(y).any() and y.min() >= 0:
            advice += ", or if they have no upper limit use family='poisson'"
        refuse_outside(design, (y < 0) | (y > 1), "must lie between 0 and 1", advice)
        needs = "times the weights, which give a proportion its trials, it must be whole numbers"
        advice = "give the trials as weights, or for a share without trials use family='beta'"
        refuse_outside(design, is_fractional(y * weights, weights), needs, advice)
        return Observed(shares(np.rint(y * weights), weights, y), weights)

    def constants(self, y: Floats, size: Floats | float) -> Floats:
        mixed, ways = (y > 0) & (y < 1), np.zeros(y.shape)
        share, n = y[mixed], np.broadcast_to(size, y.shape)[mixed]
        ways[mixed] = -np.log1p(n) - special.betaln(n * share + 1, n * (1 - share) + 1)
        return ways

    def rough_home(self, observed: Observed) -> Floats:
        y, trials = observed
        return special.logit((trials * y + 0.25) / (trials + 0.5))

    def is_binary(self, observed: Observed) -> bool:
        return bool((observed.weights <= np.minimum(observed.repeats, 1)).all())

    def grid(self, given: Given) -> Grid:
        n = given.size * np.ones(given.eta.size)
        return trial_grid(n * self.mean(given), n * self.variance(given), n)

    def rule(self, given: Given, size: int) -> Rule:
        return over_trials(self, given, size)


def over_trials(family: LaplaceFamily, given: Given, size: int) -> Rule:
    """A rule that has every response of the rows with few enough trials."""
    n = given.size * np.ones(given.eta.size)
    complete, successes = n < size + 2, np.arange(size + 2.0)
    values, chances = np.minimum(successes / n[:, None], 1), np.empty((n.size, size + 2))
    possible = successes <= n[complete, None]
    chances[complete] = possible * np.exp(
        family.log_densities(values[complete], given.take(complete))
    )
    values[~complete], chances[~complete], _ = LaplaceFamily.rule(
        family, given.take(~complete), size
    )
    return Rule(values, chances, complete)


@inline
def both_shares(t: float) -> tuple[float, float]:
    """mu and 1 - mu, from the odds of the rarer outcome, which keep their digits."""
    odds = exp(-abs(t))
    likelier = 1 / (1 + odds)
    return (likelier, odds * likelier) if t > 0 else (odds * likelier, likelier)


@routine
def from_both_ends(success: Row, failure: Row, mu: float, rest: float) -> Row:
    """The sum, in t, of a row in log mu and one in log(1 - mu)."""
    second = -mu * rest
    third = second * (rest - mu)
    return added(through(success, rest, second, third), through(failure, -mu, second, third))
