"""The links. Each takes eta to t: the log of a positive mean, or the logit of a share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from glmm.families.rows import UNKNOWN, Homeward, Series
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import kernel, routine
from lmm.runtime.compiled.pointers import call

# Further into the tail than this, the normal distribution function is about to underflow.
_FAR_TAIL = 30.0
_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2

# Beyond this eta, the cube of a hazard would overflow.
_CERTAIN = 200.0


class Link(NamedTuple):
    """A link, beside its family's own."""

    from_home: Callable[[Floats], Floats]
    homeward: Homeward = Homeward()
    power: float = 0.0  # of the mean, if eta is one
    sign: int = 0  # that eta must have, if any

    def home(self, eta: Floats) -> tuple[Floats, Floats | float]:
        """t and its derivative, which are NaN outside the domain."""
        if not self.homeward.is_set:
            return eta, 1.0
        t, slope = np.array(eta, float).ravel(), np.empty(np.size(eta))
        _take_home(self.homeward, self.power, t, slope)
        return t.reshape(np.shape(eta)), slope.reshape(np.shape(eta))


@kernel
def _take_home(homeward: Homeward, power: float, eta: Floats, slope: Floats) -> None:
    for i in range(eta.size):
        eta[i], slope[i], _, _ = call(homeward, eta[i], power)


def _of_power(eta: float, power: float) -> Series:
    if not eta > 0:
        return UNKNOWN
    first = 1 / (power * eta)
    return math.log(eta) / power, first, -first / eta, 2 * first / (eta * eta)


@routine
def normal_tail(x: float) -> tuple[float, float]:
    """The log of the normal distribution function, and its derivative."""
    log_density = -x * x / 2 - _LOG_ROOT_2_PI
    if x > -_FAR_TAIL:
        log_chance = math.log(math.erfc(-x / math.sqrt(2)) / 2)
        return log_chance, math.exp(log_density - log_chance)
    s = 1 / (x * x)
    hazard = -x * (1 + s * (1 - s * (2 - s * (10 - 74 * s))))
    return log_density - math.log(hazard), hazard


def _of_probit(eta: float, _: float) -> Series:
    log_tail, hazard = normal_tail(-abs(eta))
    tail = math.exp(log_tail)
    return _of_tail(eta, log_tail - math.log1p(-tail), tail, hazard, abs(eta), -1.0)


def _of_cauchit(eta: float, _: float) -> Series:
    depth, spread = abs(eta), 1 + eta * eta
    tail = math.atan2(1.0, depth) / math.pi
    hazard, bend = 1 / (math.pi * spread * tail), 2 * (spread - 2) / (spread * spread)
    return _of_tail(eta, math.log(tail / (1 - tail)), tail, hazard, 2 * depth / spread, bend)


@routine
def _of_tail(eta: float, t: float, tail: float, hazard: float, slope: float, bend: float) -> Series:
    """For a symmetric distribution, from its lower tail at -|eta|.

    There it has the logit t, its density is `hazard` times the tail, and the log of that density
    has this slope and bend.
    """
    first, sign = hazard / (1 - tail), -1.0 if eta > 0 else 1.0
    growth = slope - first * (1 - 2 * tail)
    second = first * growth
    third = second * growth + first * (bend - second * (1 - 2 * tail) + 2 * first * hazard * tail)
    return sign * t, first, sign * second, third


def _of_cloglog(eta: float, _: float) -> Series:
    """With the hazard h = exp(eta), t = log(exp(h) - 1)."""
    h = math.exp(min(max(eta, -600.0), _CERTAIN))
    mu = -math.expm1(-h)
    first = h / mu
    rest = first * math.exp(-h)
    second = first * (1 - rest)
    return h + math.log(mu), first, second, second * (1 - rest) - first * rest * (1 - first)


def _of_log_share(eta: float, _: float) -> Series:
    if not eta < 0:
        return UNKNOWN
    first = -1 / math.expm1(eta)
    second = first * first * math.exp(eta)
    return eta + math.log(first), first, second, second * (2 * first - 1)


def _power(power: float, homeward: Homeward = Homeward.to(_of_power)) -> Link:  # noqa: B008
    return Link(lambda t: np.exp(power * t), homeward, power, 1)


OF_MEANS = {
    "log": Link(np.asarray),
    "sqrt": _power(0.5),
    "identity": _power(1.0),
    "inverse": _power(-1.0),
    "1/mu^2": _power(-2.0),
}

OF_SHARES = {
    "logit": Link(np.asarray),
    "probit": Link(lambda t: special.ndtri(special.expit(t)), Homeward.to(_of_probit)),
    "cloglog": Link(lambda t: np.log(np.logaddexp(0, t)), Homeward.to(_of_cloglog)),
    "cauchit": Link(lambda t: np.tan(np.pi / 2 * np.tanh(t / 2)), Homeward.to(_of_cauchit)),
    "log": Link(special.log_expit, Homeward.to(_of_log_share), sign=-1),
}
