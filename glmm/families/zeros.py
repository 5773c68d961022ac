"""Families made from another by taking its zeros away, or by adding structural ones."""

from functools import cached_property

import numpy as np
from scipy import special

from glmm.families.base import LaplaceFamily, Rule
from glmm.families.grids import Grid
from glmm.families.likelihood import Likelihood
from glmm.families.links import Link
from glmm.families.means import Counts, mixed_counts
from glmm.families.rows import Sweep
from glmm.families.shares import Trials, over_trials
from glmm.families.support import refuse_outside
from lmm.design import Design
from lmm.engine.family import Given, Observed
from lmm.errors import DataError, OptionError
from lmm.runtime.arrays import Bools, Floats

CERTAIN = 12.0
"""A logit that a search has taken this far may be on its way to infinity."""

_SHARED = (
    *("name", "link", "links", "discrete", "weights_repeat_rows", "exponential", "contains"),
    *("dispersions", "dispersion_name", "limit", "widest_deviation", "ends", "atoms", "mean_needs"),
)


class _Derived(LaplaceFamily):
    """It is its `base`, except where a subclass says otherwise."""

    def __init__(self, base: LaplaceFamily) -> None:
        self.base = base
        vars(self).update({name: getattr(base, name) for name in _SHARED})

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.base,)

    @property
    def linking(self) -> Link:
        return self.base.linking

    @property
    def plain(self) -> LaplaceFamily:
        return self.base.plain

    def rough_home(self, observed: Observed) -> Floats:
        """The zeros say little, so they get the mean of the other rows."""
        t, zero = self.base.rough_home(observed), observed.y == 0
        others = observed.weights * ~zero
        return np.where(zero, np.average(t, None, others), t) if others.any() else t

    def rough_dispersion(self, observed: Observed) -> float:
        return self.base.rough_dispersion(observed)

    def constants(self, y: Floats, size: Floats | float) -> Floats:
        return self.base.constants(y, size)

    def grid(self, given: Given) -> Grid:
        return self.base.grid(given)


class Truncated(_Derived):
    """A count, given that it is positive. The link still gives the mean of the whole count."""

    base: Counts

    def __init__(self, base: LaplaceFamily) -> None:
        super().__init__(base)
        self.name, self.ends, self.atoms = base.truncated, (1.0,), ()
        self.exponential = not base.dispersions  # which would be far from orthogonal to the mean
        self.limit = base.limit and f"truncated_{base.limit}"
        self.contains = tuple(f"truncated_{name}" for name in base.contains)
        self.has_zeros, self.mean_needs = False, ("dispformula",)

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.base.likelihood._replace(sweep=Sweep(), truncated=True)

    def observe(self, design: Design) -> Observed:
        observed = self.base.observe(design)
        advice = f"add ziformula='~ 1' for a hurdle model, or use family={self.base.name!r}"
        refuse_outside(design, observed.y == 0, f"a {self.name} model has no zeros", advice)
        return observed

    def mean(self, given: Given) -> Floats:
        return self.base.mean(given) / -np.expm1(self._log_zero(given))

    def slope(self, given: Given) -> Floats:
        of_zero = self.base.scores(np.zeros((given.eta.size, 1)), given)[:, 0]
        log_zero = self._log_zero(given)
        whole = self.base.slope(given) + self.mean(given) * np.exp(log_zero) * of_zero
        return np.asarray(whole / -np.expm1(log_zero))

    def variance(self, given: Given) -> Floats:
        mean, mu = self.mean(given), self.base.mean(given)
        spare = 1 + self.base.excess(given) - mean * np.exp(self._log_zero(given))
        return np.asarray(mean * np.maximum(spare, np.minimum(mu, 1e-16)))

    def natural(self, given: Given) -> Floats:
        return self.base.natural(given)

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        """A count is a sum of logarithmic jumps at Poisson times. Draw the first, then the rest."""
        self.require_drawable(given, weights)
        mu, excess = self.base.drawable_mean(given, weights), self.base.excess(given)
        rate = np.maximum(np.nan_to_num(-self._log_zero(given)), 1e-300)
        left = np.maximum(1 + np.log1p(rng.random(mu.size) * np.expm1(-rate)) / rate, 0)
        first = rng.logseries(np.minimum(excess / (1 + excess), 1 - 1e-16), mu.size)
        return np.where(weights > 0, first + mixed_counts(rng, mu * left, excess), 1.0)

    def _log_zero(self, given: Given) -> Floats:
        return self.base.log_densities(np.zeros((given.eta.size, 1)), given)[:, 0]


class Inflated(_Derived):
    """Zero with a chance of its own, and otherwise the base. A truncated one gives a hurdle."""

    def __init__(self, base: LaplaceFamily) -> None:
        if not base.discrete:
            raise OptionError(f"ziformula is for families of counts, not for {base.name!r}")
        super().__init__(base)
        self.exponential, self.mean_needs = False, (*base.mean_needs, "ziformula")
        self.atoms = tuple(sorted({0.0, *base.atoms}))

    @property
    def without_zeros(self) -> LaplaceFamily:
        return self.base

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.base.likelihood._replace(sweep=Sweep(), inflated=True)

    def observe(self, design: Design) -> Observed:
        if self.plain.is_binary(observed := self.plain.observe(design)):
            raise DataError(
                f"the response {design.response.name!r} has one trial in each row, so structural "
                "zeros cannot be told from the others; remove ziformula"
            )
        return observed

    def informative(self, y: Floats) -> Bools:
        return (y > 0) | (not self.likelihood.truncated)

    def has_run_off(self, before: Given, after: Given) -> Bools:
        """Without a hurdle, a zero keeps the family's own chance."""
        reached = np.abs(after.zero) if self.likelihood.truncated else after.zero
        return np.asarray((reached > CERTAIN) & (np.abs(after.zero - before.zero) > CERTAIN / 3))

    def mean(self, given: Given) -> Floats:
        return special.expit(-given.zero) * self.base.mean(given)

    def slope(self, given: Given) -> Floats:
        return special.expit(-given.zero) * self.base.slope(given)

    def variance(self, given: Given) -> Floats:
        between = special.expit(given.zero) * self.base.mean(given) ** 2 * given.size
        return np.asarray(special.expit(-given.zero) * (self.base.variance(given) + between))

    def saturated(self, y: Floats, given: Given) -> Floats:
        """The chance of a structural zero is free too."""
        return self.base.saturated(y, given)

    def rule(self, given: Given, size: int) -> Rule:
        if isinstance(self.base, Trials):
            return over_trials(self, given, size)
        return super().rule(given, size)

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        self.require_drawable(given, weights)
        y = self.base.draw(rng, given, weights)
        return np.where(rng.random(y.size) < special.expit(given.zero), 0.0, y)
