"""The negative binomial family with a variance that is quadratic in the mean."""

import math

import numpy as np
from scipy import special

from glmm.families.base import Rule
from glmm.families.gauss import SKEWED, gauss_rules, root_rules
from glmm.families.grids import counts_up_to
from glmm.families.means import Counts
from glmm.families.rows import Density, Dispersed, Normaliser, Row, Slopes, Sweep, bounded_exp
from glmm.families.shares import both_shares
from glmm.families.stirling import rising
from lmm.engine.family import Given
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled.elementary import exp, log1p

# Sums over all counts end at a log chance of about minus this.
_TAIL = 40.0


def _row(y: float, size: float, t: float, k: float) -> Row:
    """In terms of p = mu / (mu + k)."""
    mu = bounded_exp(t)
    p, rest = mu / (mu + k), k / (mu + k)
    w = (y + k) * p * rest
    return (y + k) * math.log1p(mu / k) - y * t, y * rest - k * p, w, w * (rest - p)


def _sweep(
    k: float, y: Floats, t: Floats, weights: Floats, r: Floats, w: Floats, dw: Floats
) -> float:
    """The same in terms of logit(p), which vectorises."""
    total, log_k = 0.0, math.log(k)
    for i in range(y.size):
        logit = t[i] - log_k
        p, rest = both_shares(logit)
        total += weights[i] * (
            (y[i] + k) * (max(logit, 0.0) + log1p(exp(-abs(logit)))) - y[i] * t[i]
        )
        r[i] = weights[i] * (y[i] * rest - k * p)
        w[i] = weight = weights[i] * (y[i] + k) * p * rest
        dw[i] = weight * (rest - p)
    return total


def _slopes(y: float, size: float, t: float, k: float) -> Slopes:
    mu = bounded_exp(t)
    p, rest = mu / (mu + k), k / (mu + k)
    value, w = k * math.log1p(mu / k) - (y + k) * p, p * rest * (2 * k * p - y * (rest - p))
    return value, p * (y * rest - k * p), w


def _normaliser(y: float, k: float) -> tuple[float, float]:
    value, slope, _, _ = rising(y, k)
    return -value, -slope


class NegativeBinomial(Counts):
    """Var(y) = mu + mu^2 / k. The dispersion is the size k, which R calls theta."""

    name, aliases, truncated = "negative_binomial", ("nbinom2",), "truncated_nbinom2"
    concave = ("log",)
    dispersions, dispersion_name = 1, "theta"
    limit, contains = "poisson", ("poisson",)
    density, dispersed = Density.to(_row), Dispersed.to(_slopes)
    sweep = Sweep.to(_sweep, vectorised=True)
    normaliser, normalises_y = Normaliser.to(_normaliser), True

    def excess(self, given: Given) -> Floats:
        return self.mean(given) / given.dispersion

    def natural(self, given: Given) -> Floats:
        return np.asarray(-np.logaddexp(0, np.log(given.dispersion) - self.home(given)))

    def deviances(self, y: Floats, given: Given) -> Floats:
        mu, k = self.mean(given), given.dispersion
        half: Floats = special.rel_entr(y, mu) - (y + k) * np.log1p((y - mu) / (mu + k))
        return np.maximum(2 * half, 0)

    def rule(self, given: Given, size: int) -> Rule:
        """With one size for all rows, their distributions differ only by a tilt."""
        mu, k = self.mean(given), given.dispersion
        if isinstance(k, np.ndarray):
            return super().rule(given, size)
        if k >= SKEWED:
            surprises, chances = gauss_rules(mu, self.variance(given), 1 + 2 * mu / k, 1 / k, size)
            values = mu[:, None] + surprises
        else:
            counts, widths = counts_up_to((mu.max(initial=0) / k + 1) * (_TAIL + 2 * k))
            log_masses = special.gammaln(counts + k) - special.gammaln(counts + 1) + np.log(widths)
            values, chances = root_rules(counts + k, log_masses, self.natural(given), size)
            values -= k
        return Rule(np.maximum(values, 0), chances, np.zeros(mu.size, bool))
