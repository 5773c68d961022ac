"""Successes in trials whose chance is drawn, for each row, from a beta distribution."""

import numpy as np

from glmm.families.base import shares
from glmm.families.binomial import binomial_row
from glmm.families.rows import Density, Dispersed, Row, Series, Slopes, added
from glmm.families.shares import Trials, both_shares, from_both_ends
from glmm.families.stirling import rising
from lmm.design import Design
from lmm.engine.family import Given, Observed
from lmm.errors import DataError
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import routine


@routine
def _ends(y: float, trials: float, mu: float, rest: float, phi: float) -> tuple[Series, Series]:
    """The rising factorials of the successes and the failures, which rounding must leave whole."""
    successes = y * trials
    if abs(successes - np.rint(successes)) < 1e-14 * trials:
        successes = np.rint(successes)
    return rising(successes, mu * phi), rising(trials - successes, rest * phi)


def _row(y: float, size: float, t: float, phi: float) -> Row:
    mu, rest = both_shares(t)
    a, b = _ends(y, size, mu, rest, phi)
    success = rising(size, phi)[0] - a[0], a[1], -a[2], -a[3]
    beyond = from_both_ends(success, (-b[0], b[1], -b[2], -b[3]), mu, rest)
    return added(binomial_row(y, size, t, phi), beyond)


def _slopes(y: float, size: float, t: float, phi: float) -> Slopes:
    mu, rest = both_shares(t)
    a, b = _ends(y, size, mu, rest, phi)
    value, r, w, _ = from_both_ends((-a[1], a[2], -a[3], 0.0), (-b[1], b[2], -b[3], 0.0), mu, rest)
    return value + rising(size, phi)[1], r, w


class BetaBinomial(Trials):
    """Var(y) = mu (1 - mu) (phi + trials) / (trials (phi + 1))."""

    name = "betabinomial"
    exponential = False
    dispersions, dispersion_name = 1, "phi"
    limit, contains = "binomial", ("binomial",)
    density, dispersed = Density.to(_row), Dispersed.to(_slopes)

    def observe(self, design: Design) -> Observed:
        if self.is_binary(observed := super().observe(design)):
            raise DataError(
                f"the response {design.response.name!r} has one trial in each row, which says "
                "nothing about overdispersion; use family='binomial', or give the trials"
            )
        return observed

    def variance(self, given: Given) -> Floats:
        return self.bernoulli_variance(given) * (1 + (given.size - 1) / (1 + given.dispersion))

    def rough_dispersion(self, observed: Observed) -> float:
        return 5.0

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        self.require_drawable(given, weights)
        mu = self.mean(given)
        a, b = (np.maximum(given.dispersion * share, 1e-300) for share in (mu, 1 - mu))
        return shares(
            rng.binomial(weights.astype(np.int64), rng.beta(a, b)).astype(float), weights, mu
        )
