"""Proportions that are no counts of trials."""

import math

import numpy as np
from scipy import special

from glmm.families.grids import Grid, line
from glmm.families.rows import Density, Dispersed, Normaliser, Row, Series, Slopes
from glmm.families.shares import Shares, both_shares, from_both_ends
from glmm.families.stirling import stirling_error
from glmm.families.support import refuse_outside
from lmm.design import Design
from lmm.engine.family import Given, Observed, numeric_values
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import routine

# The logit of the largest float below one.
_LAST = 36.0


@routine
def _end(y: float, mu: float, gap: float, phi: float) -> Series:
    """log Gamma(a) - a log(y phi), less constants, in log a, where a = mu phi and gap = mu - y.

    The value also lacks -a, which for both ends adds up to -phi.
    """
    a, error = mu * phi, stirling_error(mu * phi)
    lead = a * (math.log1p(gap / y) if abs(gap) < y / 2 else math.log(mu / y))
    value = lead - math.log(mu) / 2 + error[0]
    return value, lead - 0.5 + error[1], lead + a + error[2], lead + 2 * a + error[3]


def _row(y: float, size: float, t: float, phi: float) -> Row:
    mu, rest = both_shares(t)
    gap = mu - y if y < 0.5 else (1 - y) - rest
    a, b = _end(y, mu, gap, phi), _end(1 - y, rest, -gap, phi)
    return from_both_ends((a[0], -a[1], a[2], a[3]), (b[0], -b[1], b[2], b[3]), mu, rest)


def _slopes(y: float, size: float, t: float, phi: float) -> Slopes:
    mu, rest = both_shares(t)
    gap = mu - y if y < 0.5 else (1 - y) - rest
    a, b = _end(y, mu, gap, phi), _end(1 - y, rest, -gap, phi)
    value, r, w, _ = from_both_ends((a[1], -a[2], a[3], 0.0), (b[1], -b[2], b[3], 0.0), mu, rest)
    return value + 1, r, w


def _normaliser(y: float, phi: float) -> tuple[float, float]:
    error, slope, _, _ = stirling_error(phi)
    return math.log(2 * math.pi / phi) / 2 - error, -0.5 - slope


class Beta(Shares):
    """Var(y) = mu (1 - mu) / (1 + phi). A weight stands for that many identical rows."""

    name, aliases = "beta", ("beta_family",)
    exponential, weights_repeat_rows = False, True
    dispersions, dispersion_name = 1, "phi"
    density, dispersed = Density.to(_row), Dispersed.to(_slopes)
    normaliser = Normaliser.to(_normaliser)

    def observe(self, design: Design) -> Observed:
        y = numeric_values(design.response, self)
        refuse_outside(
            design, (y <= 0) | (y >= 1), "a beta model needs numbers above 0 and below 1"
        )
        return Observed(y, design.weights)

    def constants(self, y: Floats, size: Floats | float) -> Floats:
        return -np.log(y) - np.log1p(-y)

    def variance(self, given: Given) -> Floats:
        return self.bernoulli_variance(given) / (1 + given.dispersion)

    def rough_home(self, observed: Observed) -> Floats:
        return special.logit(0.98 * observed.y + 0.01)

    def rough_dispersion(self, observed: Observed) -> float:
        mean = np.average(observed.y, None, observed.weights)
        return float(
            mean * (1 - mean) / np.average((observed.y - mean) ** 2, None, observed.weights)
        )

    def grid(self, given: Given) -> Grid:
        """Around the mode of the logit."""
        a, b = self._shapes(given)
        variance = special.polygamma(1, a) + special.polygamma(1, b)
        x, log_widths = line(np.log(a / b), np.sqrt(variance), 600.0)
        x = np.minimum(x, _LAST)
        y = special.expit(x)
        return Grid(y, log_widths + np.log(y * (1 - y)), x, special.expit)

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        self.require_drawable(given, weights)
        drawn = np.clip(rng.beta(*self._shapes(given)), 1e-300, special.expit(_LAST))
        return np.where(weights > 0, drawn, self.mean(given))

    def _shapes(self, given: Given) -> tuple[Floats, Floats]:
        t = np.clip(self.home(given), -600, 600)
        return given.dispersion * special.expit(t), given.dispersion * special.expit(-t)
