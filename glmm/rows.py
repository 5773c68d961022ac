"""Each row's negative log-likelihood, less constants, and three derivatives in eta."""

from typing import NamedTuple

from lmm.arrays import Floats
from lmm.compiled import by_reference, routine, streaming
from lmm.compiled.elementary import exp, log1p

POISSON, LOGIT = range(2)


@by_reference
class Rows(NamedTuple):
    """The data of a model, and its derivatives at the latest linear predictor."""

    density: int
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
    return 2 * _logit(rows)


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
