"""Counts: Poisson and negative binomial. A weight stands for that many identical rows."""

import math
from typing import ClassVar

import numpy as np
from scipy import special

from glmm import rows
from glmm.families.base import (
    BY_REFITS,
    DispersionSlopes,
    LogLinked,
    drawable_mean,
    shares,
    whole_numbers,
)
from lmm.arrays import Floats
from lmm.design import Response
from lmm.family import Observed, numeric_values

# Without overdispersion the size has no finite optimum. This penalty on it stops the search near
# 1e8, where the likelihood is Poisson's to 1e-6, and is far below rounding at any ordinary size.
_BRAKE = 1e-15
_NO_OVERDISPERSION = 1e6

# Beyond this size, differences of log-gamma functions lose digits, and Stirling's series has none.
_LARGE_SIZE = 200.0

# NumPy draws no Poisson count beyond 9e18. Long before that, its distribution is normal.
_LARGEST_POISSON = 1e18


class _Counts(LogLinked):
    discrete = True

    def observe(self, response: Response, weights: Floats) -> Observed:
        y = numeric_values(response, self)
        return Observed(whole_numbers(y, f"the response {response.name!r}"), weights)

    def constant(self, observed: Observed) -> float:
        return -float(observed.weights @ special.gammaln(observed.y + 1))

    def rough_eta(self, observed: Observed) -> Floats:
        return np.log(observed.y + 0.5)


class Poisson(_Counts):
    """Var(y) = mu."""

    name = "poisson"
    links: ClassVar = {"log": rows.POISSON}

    def loglik(self, observed: Observed, eta: Floats, dispersion: float) -> float:
        y, w = observed
        return float(w @ (y * eta - np.exp(eta))) + self.constant(observed)

    def variance(self, eta: Floats, dispersion: float) -> Floats:
        return np.exp(eta)

    def deviances(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        return np.asarray(2 * special.kl_div(y, np.exp(eta)))

    def draw(
        self, rng: np.random.Generator, eta: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        mu = drawable_mean(eta)
        return shares(_poisson_counts(rng, weights * mu), weights, mu)

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        whole = (observed.weights == np.rint(observed.weights)).all()
        return BY_REFITS if whole else super().corrections(observed)

    def neighbours(self, observed: Observed, eta: Floats) -> tuple[Floats, Floats]:
        """df = sum of y_i (eta_i(y) - eta_i(y with y_i lowered by one)), after Lian (2012)."""
        y, w = observed
        return shares(w * y - 1, w, y), -w * y


class NegativeBinomial(_Counts):
    """Var(y) = mu + mu^2 / k. The dispersion is the size k, which R calls theta."""

    name = "negative_binomial"
    links: ClassVar = {"log": rows.NEGATIVE_BINOMIAL}
    dispersions = 1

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
        counts = _poisson_counts(rng, rng.gamma(dispersion, mu / dispersion))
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


def _poisson_counts(rng: np.random.Generator, mu: Floats) -> Floats:
    huge = mu > _LARGEST_POISSON
    counts = np.asarray(rng.poisson(np.where(huge, 0, mu)), float)
    counts[huge] = rng.normal(mu[huge], np.sqrt(mu[huge]))
    return counts


def _rising(y: Floats, k: float) -> tuple[Floats, Floats]:
    """log(Gamma(y + k) / (Gamma(k) k^y)), and its derivative in log k."""
    if k < _LARGE_SIZE:
        value = special.gammaln(y + k) - special.gammaln(k) - y * np.log(k)
        return value, k * (special.digamma(y + k) - special.digamma(k)) - y
    growth, near, far = np.log1p(y / k), 1 / k, 1 / (y + k)
    value = (y + k - 0.5) * growth - y + (far - near) / 12 - (far**3 - near**3) / 360
    series = (near**2 - far**2) / 12 - (near**4 - far**4) / 120
    return value, k * growth - y + y * far / 2 + k * series
