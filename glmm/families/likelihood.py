"""Each row's likelihood in its three predictors: a family's density, its zeros, and its link.

With L for minus the log of the family's own chance of a zero, and zeta for the logit of a
structural zero, minus a row's log-likelihood gains

    truncation       log(1 - exp(-L))
    zero inflation   log(1 + exp(zeta)), and a zero has -log(exp(zeta) + exp(-L)) in place of L
    a hurdle         the same with an infinite L for the zeros, and truncation for the other rows
"""

import math
from typing import NamedTuple

from glmm.families.rows import (
    UNKNOWN,
    Density,
    Dispersed,
    Homeward,
    Normaliser,
    Row,
    Series,
    Slopes,
    Sweep,
    added,
    slopes_under,
    through,
    times,
    under,
)
from lmm.engine.optimise.score import BATCH
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import by_reference, inline, kernel, routine
from lmm.runtime.compiled.pointers import call

DISPERSION, ZERO = 0, 1
"""The sides: the predictors beside eta."""

# A chance below the exponential of minus this is none.
_NEVER = 700.0


@by_reference
class Likelihood(NamedTuple):
    """A family's compiled parts. Only the density is needed."""

    density: Density
    dispersed: Dispersed
    normaliser: Normaliser
    normalises_y: bool  # whether that depends on the response
    sweep: Sweep
    link: Homeward
    power: float  # the link's constant
    truncated: bool = False
    inflated: bool = False


@by_reference
class Rows(NamedTuple):
    """The data of a model, and its derivatives at the latest predictors.

    The first three vectors have a single entry if all rows share it.
    """

    sizes: Floats
    dispersion: Floats
    zero: Floats  # zeta
    y: Floats
    weights: Floats  # the multiple of each row's log-likelihood
    eta: Floats
    r: Floats  # the score, weights * (y - mu) under a canonical link
    w: Floats  # minus the derivative of r
    dw: Floats  # the derivative of w
    likelihood: Likelihood
    unit: float  # of eta: what changes a typical mean about as one does under a log link

    def take(self, rows: Ints) -> "Rows":
        """These rows, in arrays of their own."""
        shared = (part[rows] if part.size > 1 else part.copy() for part in self[:3])
        return Rows._make([*shared, *(part[rows] for part in self[3:9]), *self[9:]])


@inline
def entry(values: Floats, i: int) -> float:
    """That of row i, in a vector that all rows may share."""
    return float(values[min(i, values.size - 1)])


@kernel
def fill_rows(data: Rows) -> None:
    """`update_rows`, for Python to call."""
    update_rows(data)


@routine
def update_rows(data: Rows) -> float:
    """Fill r, w and dw from eta, and return minus twice the log-likelihood, less normalisers."""
    total = 0.0
    for first in range(0, data.y.size, BATCH):
        total += _update_batch(data, first, min(first + BATCH, data.y.size))
    return 2 * total


@routine
def _update_batch(data: Rows, first: int, end: int) -> float:
    sweep, shared = data.likelihood.sweep, data.dispersion
    if sweep.is_set and shared.size == 1:
        y, eta, weights = data.y[first:end], data.eta[first:end], data.weights[first:end]
        r, w, dw = data.r[first:end], data.w[first:end], data.dw[first:end]
        return float(call(sweep, shared[0], y, eta, weights, r, w, dw))
    total = 0.0
    for i in range(first, end):
        value, data.r[i], data.w[i], data.dw[i] = row_of(data, i, data.y[i], data.eta[i])
        total += value
    return total


@routine
def row_of(data: Rows, i: int, y: float, eta: float) -> Row:
    """Row i with this response and predictor, times its weight."""
    code, weight = data.likelihood, data.weights[i]
    if weight == 0:
        return 0.0, 0.0, 0.0, 0.0
    size, dispersion = entry(data.sizes, i), entry(data.dispersion, i)
    if code.link.is_set or code.truncated or code.inflated:
        return times(weight, _composed(data, i, y, eta, size, dispersion))
    return times(weight, call(code.density, y, size, eta, dispersion))


@routine
def _composed(data: Rows, i: int, y: float, eta: float, size: float, dispersion: float) -> Row:
    code = data.likelihood
    t, first, second, third = _homeward(code, eta)
    if math.isnan(t):
        return UNKNOWN
    row: Row = call(code.density, y, size, t, dispersion)
    if code.truncated and y == 0:
        return 0.0, 0.0, 0.0, 0.0
    if code.truncated:
        zero: Row = call(code.density, 0.0, size, t, dispersion)
        row = added(row, under(_truncation(zero[0]), zero)) if zero[0] < _NEVER else row
    elif code.inflated and y == 0:
        zeta = entry(data.zero, i)
        is_possible = row[0] + zeta < _NEVER
        row = under(_mixture(row[0], zeta), row) if is_possible else (-zeta, 0.0, 0.0, 0.0)
    return through(row, first, second, third) if code.link.is_set else row


@routine
def slopes_of(data: Rows, i: int, y: float, eta: float, side: int) -> Slopes:
    """The derivatives of that row's first three numbers in one of its sides."""
    code, weight = data.likelihood, data.weights[i]
    is_mixed = code.inflated and y == 0
    if weight == 0 or (code.truncated and y == 0) or (side == ZERO and not is_mixed):
        return 0.0, 0.0, 0.0
    t, first, second, _ = _homeward(code, eta)
    size, dispersion = entry(data.sizes, i), entry(data.dispersion, i)
    slopes: Slopes = (
        (1.0, 0.0, 0.0) if side == ZERO else call(code.dispersed, y, size, t, dispersion)
    )
    if is_mixed or code.truncated:
        zero: Row = call(code.density, 0.0, size, t, dispersion)
        odds = zero[0] + entry(data.zero, i) if is_mixed else zero[0]
        if odds >= _NEVER and is_mixed:
            slopes = -1.0 if side == ZERO else 0.0, 0.0, 0.0
        elif is_mixed:
            slopes = slopes_under(_mixture(zero[0], entry(data.zero, i)), zero, slopes)
            slopes = -_expit(odds) if side == ZERO else slopes[0], slopes[1], slopes[2]
        elif odds < _NEVER:
            of_zero: Slopes = call(code.dispersed, 0.0, size, t, dispersion)
            more = slopes_under(_truncation(zero[0]), zero, of_zero)
            slopes = slopes[0] + more[0], slopes[1] + more[1], slopes[2] + more[2]
    of_value, of_r, of_w = slopes
    return weight * of_value, weight * of_r * first, weight * (of_w * first * first - of_r * second)


@routine
def normaliser_of(data: Rows, i: int, y: float, side: int) -> tuple[float, float]:
    """At unit weight, what a row's value lacks that depends on a side, and its derivative there."""
    code = data.likelihood
    if side == ZERO:
        sign = -1.0 if code.truncated and y == 0 else 1.0
        zeta = sign * entry(data.zero, i)
        return max(zeta, 0.0) + math.log1p(math.exp(-abs(zeta))), sign * _expit(zeta)
    if not code.normaliser.is_set:
        return 0.0, 0.0
    value, slope = call(code.normaliser, y, entry(data.dispersion, i))
    return value, slope


@kernel
def describe_rows(data: Rows, y: Floats, out: Floats) -> None:
    """For each of several responses of each row: its value with the normalisers, and its score."""
    for i in range(y.shape[0]):
        for k in range(y.shape[1]):
            value, out[1, i, k], _, _ = row_of(data, i, y[i, k], data.eta[i])
            for side in range(1 + data.likelihood.inflated):
                value += data.weights[i] * normaliser_of(data, i, y[i, k], side)[0]
            out[0, i, k] = value


@kernel
def fill_slopes(data: Rows, side: int, out: Floats) -> None:
    """Each row's `Slopes` in a side, with its normaliser's."""
    for i in range(data.y.size):
        of_value, out[1, i], out[2, i] = slopes_of(data, i, data.y[i], data.eta[i], side)
        out[0, i] = of_value + data.weights[i] * normaliser_of(data, i, data.y[i], side)[1]


@inline
def _homeward(code: Likelihood, eta: float) -> Series:
    series: Series = call(code.link, eta, code.power) if code.link.is_set else (eta, 1.0, 0.0, 0.0)
    return series


@routine
def _expit(x: float) -> float:
    odds = math.exp(-abs(x))
    return (1 if x > 0 else odds) / (1 + odds)


@routine
def _truncation(value: float) -> Series:
    """log(1 - exp(-L)), in terms of the odds of a zero."""
    odds = 1 / math.expm1(value)
    return -math.log1p(odds), odds, -odds * (1 + odds), odds * (1 + odds) * (1 + 2 * odds)


@routine
def _mixture(value: float, zeta: float) -> Series:
    """-log(exp(zeta) + exp(-L)), in terms of the chance that a zero is the family's own."""
    odds = math.exp(-abs(value + zeta))
    likelier = 1 / (1 + odds)
    own, structural = (
        (odds * likelier, likelier) if value + zeta > 0 else (likelier, odds * likelier)
    )
    both = own * structural
    return min(value, -zeta) - math.log1p(odds), own, -both, both * (structural - own)
