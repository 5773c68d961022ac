"""Successes in trials."""

import math
from typing import ClassVar

import numpy as np
from scipy import special

from glmm.families.base import BY_REFITS, Redraws, shares
from glmm.families.gauss import gauss_rules
from glmm.families.links import normal_tail
from glmm.families.rows import Density, Row, Sweep, added, bounded_exp, times
from glmm.families.shares import Trials, both_shares
from glmm.families.support import snapped
from lmm.engine.family import Given, Observed
from lmm.errors import OptionError
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import inline, routine
from lmm.runtime.compiled.elementary import exp, log1p


@inline
def binomial_row(y: float, size: float, t: float, dispersion: float) -> Row:
    """That of `size` trials."""
    mu, rest = both_shares(t)
    w, against = mu * rest, (1 - y) * t if t > 0 else -y * t
    return times(size, (log1p(exp(-abs(t))) + against, y * rest - (1 - y) * mu, w, w * (rest - mu)))


def _sweep(
    _: float, y: Floats, t: Floats, weights: Floats, r: Floats, w: Floats, dw: Floats
) -> float:
    total = 0.0
    for i in range(y.size):
        value, r[i], w[i], dw[i] = binomial_row(y[i], weights[i], t[i], 1.0)
        total += value
    return total


def _probit_row(y: float, size: float, eta: float, dispersion: float) -> Row:
    """A failure is a success at -eta."""
    row = times(size * y, _probit_success(eta)) if y > 0 else (0.0, 0.0, 0.0, 0.0)
    if y < 1:
        value, r, w, dw = _probit_success(-eta)
        row = added(row, times(size * (1 - y), (value, -r, w, -dw)))
    return row


@routine
def _probit_success(eta: float) -> Row:
    log_chance, r = normal_tail(eta)
    w = r * (r + eta)
    return -log_chance, r, w, r - w * (2 * r + eta)


def _cloglog_row(y: float, size: float, eta: float, dispersion: float) -> Row:
    """A failure is a Poisson count of zero."""
    mu = bounded_exp(eta)
    row = times(size * (1 - y), (mu, -mu, mu, mu))
    if y > 0:
        r = mu / math.expm1(min(mu, 700.0)) * (mu < 700)
        w = r * (mu + r - 1)
        success = -math.log(-math.expm1(-mu)), r, w, r * (mu - w) - w * (mu + r - 1)
        row = added(row, times(size * y, success))
    return row


class Binomial(Trials):
    """Var(y) = mu (1 - mu) / trials."""

    name, aliases = "binomial", ("bernoulli",)
    links = (*Trials.links, "log")
    concave = ("logit", "probit", "cloglog", "log")
    pools = True
    density, sweep = Density.to(binomial_row), Sweep.to(_sweep, vectorised=True)
    shortcuts: ClassVar = {"probit": Density.to(_probit_row), "cloglog": Density.to(_cloglog_row)}

    def variance(self, given: Given) -> Floats:
        return self.bernoulli_variance(given)

    def natural(self, given: Given) -> Floats:
        return self.home(given)

    def deviances(self, y: Floats, given: Given) -> Floats:
        return np.maximum(-2 * (special.entr(y) + special.entr(1 - y) + self._each(y, given)), 0)

    def loglik(self, observed: Observed, given: Given) -> float:
        return float(observed.weights @ self._each(observed.y, given)) + self.constant(observed)

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        self.require_drawable(given, weights)
        mu, trials = np.nan_to_num(self.mean(given)), _whole_trials(rng, snapped(weights))
        return shares(rng.binomial(trials.astype(np.int64), mu).astype(float), trials, mu)

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        bernoulli = self.is_binary(observed) and np.isin(observed.weights, (0, 1)).all()
        return BY_REFITS if bernoulli and self.link == "logit" else super().corrections(observed)

    def redraws(self, observed: Observed, given: Given, size: int) -> Redraws:
        """For one trial, df = sum of mu_i (1 - mu_i) (t_i(y_i = 1) - t_i(y_i = 0)).

        That is the formula of Saefken et al. (2021).
        """
        mu, y = self.mean(given), observed.y[:, None]
        copies = np.maximum(observed.repeats, np.ones(mu.size))[:, None]
        trials = np.rint(observed.weights / observed.repeats)
        variance, complete = self.variance(given) / trials, trials < size
        if (trials == 1).all():
            values, factors, chances = 1 - y, variance[:, None] * (1 - 2 * y), np.ones_like(y)
        else:
            surprises, chances = gauss_rules(mu, variance, (1 - 2 * mu) / trials, -1 / trials, size)
            values, each = np.clip(mu[:, None] + surprises, 0, 1), trials[:, None]
            values[complete] = (np.rint(values * each) / each)[complete]
            factors = chances * surprises * each
        return Redraws(y + (values - y) / copies, factors * copies, chances, complete)

    def _each(self, y: Floats, given: Given) -> Floats:
        t = self.home(given)
        return y * special.log_expit(t) + (1 - y) * special.log_expit(-t)


def _whole_trials(rng: np.random.Generator, weights: Floats) -> Floats:
    """Whole numbers of trials m, on either side of each weight w, with E(1 / m) = 1 / w.

    A share of m trials then has the variance mu (1 - mu) / w that the likelihood gives it. No share
    varies more than that of one trial, so there is no such m for a weight below 1.
    """
    below = np.floor(weights)
    if (below == weights).all():
        return weights
    if (light := weights[(weights > 0) & (below == 0)]).size:
        raise OptionError(
            f"the bootstrap cannot draw a row whose weight times its trials is {light.min():.4g}, "
            "which is less than one trial; pool such rows, or use weights that count rows"
        )
    chance_above = shares((weights - below) * (below + 1), weights, 0.0)
    return np.where(rng.random(weights.size) < chance_above, below + 1, below)
