"""Points and widths that sum or integrate over each row's responses, to about 1e-6."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from lmm.runtime.arrays import Floats

# Counts go in steps of one until their growth, at a rate of at most the second number, is e^0.
_DELAY, _FASTEST = 12.0, 1 / 6

# Counts end at these multiples of their standard deviation, plus those of their tail's scale.
_DEVIATIONS, _TAIL = 9.0, 36.0

# Up to this many trials, every number of successes is a point.
_FEW_TRIALS = 100

# The grids from the two ends of the trials hand over within this share of them.
_HANDOVER = 0.07

# A line's points are the hyperbolic sines of even steps, and reach this many standard deviations.
_STEPS, _REACH = np.linspace(-1, 1, 131), 25.0


class Grid(NamedTuple):
    """Responses, with a row for each of the model's, and the scale on which they get a Gauss rule.

    An estimate follows the log or the logit of a skewed response, which polynomials in the response
    itself do badly.
    """

    values: Floats
    log_widths: Floats
    places: Floats
    response: Callable[[Floats], Floats]  # at any such place


def count_grid(mean: Floats, variance: Floats) -> Grid:
    """The positive counts."""
    counts, widths = _counts(mean, variance, np.inf, _FASTEST)
    return Grid(counts, np.log(widths), counts**0.25, lambda x: x**4)


def counts_up_to(largest: float) -> tuple[Floats, Floats]:
    """Counts from zero on and their widths, for any distribution that is wide."""
    return _series(np.arange((_DELAY + math.log(largest * _FASTEST)) / _FASTEST + 2), _FASTEST)


def trial_grid(mean: Floats, variance: Floats, trials: Floats) -> Grid:
    """The shares between none and all, for counts with this mean and variance."""
    n = trials[:, None]
    if trials.max() <= _FEW_TRIALS:
        counts = np.arange(1.0, max(trials.max(), 2)) + 0 * n
        log_widths = np.where(counts < n, 0.0, -np.inf)
    else:
        ends = [_counts(own, variance, trials, _FASTEST / 2) for own in (mean, trials - mean)]
        near, widths = (np.hstack(parts) for parts in zip(*ends, strict=True))
        counts = np.hstack([ends[0][0], n - ends[1][0]])
        log_widths = np.log(widths) + special.log_ndtr((0.5 - near / n) / _HANDOVER)
        log_widths[near > n - 0.5] = -np.inf
    values = np.clip(counts, 0.5, n - 0.5) / n
    return Grid(values, log_widths, special.logit(values), special.expit)


def line(centre: Floats, deviation: Floats, limit: float) -> tuple[Floats, Floats]:
    """Points on the real line within a limit, finest at a mode, and the logs of their widths."""
    scale = np.minimum(deviation, 1)[:, None]
    steps = np.arcsinh(_REACH * deviation[:, None] / scale) * _STEPS
    x, log_widths = centre[:, None] + scale * np.sinh(steps), np.log(np.cosh(steps))
    return np.clip(x, -limit, limit), np.where(np.abs(x) < limit, log_widths, -np.inf)


def positive_grid(log_mean: Floats, centre: Floats, deviation: Floats) -> Grid:
    """Positive numbers, whose logs over their mean have about this mode and deviation."""
    x, log_widths = line(centre, deviation, 200.0)
    mean = np.exp(log_mean)[:, None]
    return Grid(mean * np.exp(x), log_widths + x, np.exp(x / 4), lambda root: mean * root**4)


def _counts(
    mean: Floats, variance: Floats, most: Floats | float, fastest: float
) -> tuple[Floats, Floats]:
    """A `_series` of positive counts that covers and resolves each distribution."""
    mean, deviation = np.maximum(mean, 1e-100), np.sqrt(np.maximum(variance, 1e-100))
    rate = np.minimum(deviation / mean / 2, fastest)
    highest = np.minimum(mean + _DEVIATIONS * deviation + _TAIL * variance / mean + 1, most)
    ends = np.array([np.maximum(mean - _DEVIATIONS * deviation - 1, 0), highest])
    j = np.minimum(ends, (_DELAY + np.log(np.maximum(rate * ends, 1))) / rate)
    for _ in range(8):  # Newton's method, from above
        growth = np.exp(rate * j - _DELAY)
        j -= (j + growth / rate - ends) / (1 + growth)
    steps = np.maximum(np.floor(j[0]), 0)[:, None] + np.arange((j[1] - j[0]).max() + 1)
    counts, widths = _series(steps, rate[:, None])
    return counts + 1, widths


def _series(steps: Floats, rate: Floats | float) -> tuple[Floats, Floats]:
    """0, 1, 2 and so on, turning smoothly into a geometric series; and their widths."""
    growth, start = np.exp(np.minimum(rate * steps - _DELAY, 200)), math.exp(-_DELAY)
    return steps + (growth - start) / rate - steps * start, 1 + growth - start
