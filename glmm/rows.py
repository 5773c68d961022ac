"""Each row's negative log-likelihood, less constants, and three derivatives in eta."""

import math
from typing import NamedTuple

from lmm.arrays import Floats
from lmm.compiled import by_reference, routine, streaming
from lmm.compiled.elementary import exp, log1p

POISSON, LOGIT, PROBIT, CLOGLOG, NEGATIVE_BINOMIAL, GAMMA = range(6)

# Further into the tail than this, the normal distribution function is about to underflow.
_FAR_TAIL = 30.0
_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2

_Row = tuple[float, float, float, float]


@by_reference
class Rows(NamedTuple):
    """The data of a model, and its derivatives at the latest linear predictor."""

    density: int
    dispersion: Floats  # one number, for the families that have it
    y: Floats
    weights: Floats
    eta: Floats
    r: Floats  # the score, weights * (y - mu) under a canonical link
    w: Floats  # minus the derivative of r
    dw: Floats  # the derivative of w


@routine
def update_rows(rows: Rows) -> float:
    """Fill r, w and dw from eta, and return minus twice the log-likelihood, less constants."""
    if rows.density == POISSON:
        return 2 * _poisson(rows)
    if rows.density == LOGIT:
        return 2 * _logit(rows)
    total = 0.0
    for i in range(rows.y.size):
        value, r, w, dw = _other(rows.density, rows.y[i], rows.eta[i], rows.dispersion[0])
        weight = rows.weights[i]
        total += weight * value
        rows.r[i], rows.w[i], rows.dw[i] = weight * r, weight * w, weight * dw
    return 2 * total


@streaming
def _poisson(rows: Rows) -> float:
    total = 0.0
    for i in range(rows.y.size):
        y, weight, eta = rows.y[i], rows.weights[i], rows.eta[i]
        mu = exp(eta)
        total += weight * (mu - y * eta)
        rows.r[i] = weight * (y - mu)
        rows.w[i] = rows.dw[i] = weight * mu
    return total


@streaming
def _logit(rows: Rows) -> float:
    total = 0.0
    for i in range(rows.y.size):
        y, trials, eta = rows.y[i], rows.weights[i], rows.eta[i]
        odds = exp(-abs(eta))
        likelier = 1 / (1 + odds)
        mu, rest = (likelier, odds * likelier) if eta > 0 else (odds * likelier, likelier)
        total += trials * (log1p(odds) + max(eta, 0.0) - y * eta)
        rows.r[i] = trials * (y * rest - (1 - y) * mu)
        rows.w[i] = w = trials * mu * rest
        rows.dw[i] = w * (rest - mu)
    return total


@routine
def _other(density: int, y: float, eta: float, dispersion: float) -> _Row:
    """One row of unit weight under a link that is not canonical, so that w depends on y."""
    if density == GAMMA:
        shape, excess = 1 / (dispersion * dispersion), min(math.log(y) - eta, 600.0)
        surplus = math.expm1(excess)
        w = shape * (surplus + 1)
        return shape * (surplus - excess), shape * surplus, w, -w
    mu = math.exp(min(max(eta, -600.0), 600.0))
    if density == NEGATIVE_BINOMIAL:
        k = dispersion
        p, rest = mu / (mu + k), k / (mu + k)
        w = (y + k) * p * rest
        return (y + k) * math.log1p(mu / k) - y * eta, y * rest - k * p, w, w * (rest - p)
    if density == PROBIT:
        success, mirror = _probit(eta), _probit(-eta)
        failure = mirror[0], -mirror[1], mirror[2], -mirror[3]
    else:
        r = mu / math.expm1(mu)
        w = r * (mu + r - 1)
        success = -math.log(-math.expm1(-mu)), r, w, r * (mu - w) - w * (mu + r - 1)
        failure = mu, -mu, mu, mu
    return (
        y * success[0] + (1 - y) * failure[0],
        y * success[1] + (1 - y) * failure[1],
        y * success[2] + (1 - y) * failure[2],
        y * success[3] + (1 - y) * failure[3],
    )


@routine
def _probit(eta: float) -> _Row:
    """A success. Its score is the inverse of Mills' ratio."""
    log_density = -eta * eta / 2 - _LOG_ROOT_2_PI
    if eta > -_FAR_TAIL:
        log_chance = math.log(math.erfc(-eta / math.sqrt(2)) / 2)
        r = math.exp(log_density - log_chance)
    else:
        s = 1 / (eta * eta)
        r = -eta * (1 + s * (1 - s * (2 - s * (10 - 74 * s))))
        log_chance = log_density - math.log(r)
    w = r * (r + eta)
    return -log_chance, r, w, r - w * (2 * r + eta)
