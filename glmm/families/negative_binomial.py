"""The negative binomial family, with a variance that is quadratic in the mean."""

import math
from typing import ClassVar

import numpy as np
from scipy import special

from glmm.families import rows
from glmm.families.base import Counts, DispersionSlopes, drawable_mean, poisson_counts
from lmm.engine.family import Observed
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import routine

# Without overdispersion the size has no finite optimum. This penalty on it stops the search near
# 1e8, where the likelihood is Poisson's to 1e-6, and is far below rounding at any ordinary size.
_BRAKE = 1e-15
_NO_OVERDISPERSION = 1e6

# Beyond this size, differences of log-gamma functions lose digits, and Stirling's series has none.
_LARGE_SIZE = 200.0


class NegativeBinomial(Counts):
    """Var(y) = mu + mu^2 / k. The dispersion is the size k, which R calls theta."""

    name = "negative_binomial"
    links: ClassVar = {"log": rows.NEGATIVE_BINOMIAL}
    dispersions = 1
    contains = ("poisson",)

    def loglik(self, observed: Observed, eta: Floats, dispersion: float) -> float:
        (y, w), k = observed, dispersion
        each = _rising(y, k)[0] + y * eta - (y + k) * np.log1p(np.exp(eta) / k)
        return float(w @ each) + self.constant(observed)

    def variance(self, eta: Floats, dispersion: float) -> Floats:
        return np.exp(eta) * (1 + np.exp(eta) / dispersion)

    def deviances(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        mu, k = np.exp(eta), dispersion
        half: Floats = special.rel_entr(y, mu) - (y + k) * np.log1p((y - mu) / (mu + k))
        return np.maximum(2 * half, 0)

    def natural(self, eta: Floats, dispersion: float) -> Floats:
        return -np.logaddexp(0, math.log(dispersion) - eta)

    def draw(
        self, rng: np.random.Generator, eta: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        self._require_single_rows(weights)
        mu = drawable_mean(eta)
        counts = poisson_counts(rng, rng.gamma(dispersion, mu / dispersion))
        return np.where(weights > 0, counts, mu)

    def describe(self, dispersion: float) -> str:
        if dispersion > _NO_OVERDISPERSION:
            return "Dispersion (theta): infinite; the counts vary no more than Poisson counts"
        return f"Dispersion (theta): {dispersion:.4g}"

    def dispersion_slopes(
        self, observed: Observed, eta: Floats, dispersion: float
    ) -> DispersionSlopes:
        (y, weights), k = observed, dispersion
        rising, rising_slope = _rising(y, k)
        p, rest = special.expit(eta - np.log(k)), special.expit(np.log(k) - eta)
        slope = k * np.logaddexp(0, eta - np.log(k)) - (y + k) * p - rising_slope
        return DispersionSlopes(
            rest=float(-2 * weights @ rising + _BRAKE * k),
            deviance=float(2 * weights @ slope + _BRAKE * k),
            r=weights * p * (y * rest - k * p),
            w=weights * p * rest * (2 * k * p - y * (rest - p)),
            information=float(weights @ p**2),
        )


@routine
def negative_binomial_row(y: float, eta: float, k: float) -> rows.Row:
    """In terms of p = mu / (mu + k)."""
    mu = rows.bounded_exp(eta)
    p, rest = mu / (mu + k), k / (mu + k)
    w = (y + k) * p * rest
    return (y + k) * math.log1p(mu / k) - y * eta, y * rest - k * p, w, w * (rest - p)


def _rising(y: Floats, k: float) -> tuple[Floats, Floats]:
    """log(Gamma(y + k) / (Gamma(k) k^y)), and its derivative in log k."""
    if k < _LARGE_SIZE:
        value = special.gammaln(y + k) - special.gammaln(k) - y * np.log(k)
        return value, k * (special.digamma(y + k) - special.digamma(k)) - y
    growth, near, far = np.log1p(y / k), 1 / k, 1 / (y + k)
    value = (y + k - 0.5) * growth - y + (far - near) / 12 - (far**3 - near**3) / 360
    series = (near**2 - far**2) / 12 - (near**4 - far**4) / 120
    return value, k * growth - y + y * far / 2 + k * series
