"""The response distributions of generalised models. Each has a file, and is listed here."""

from glmm.families import rows
from glmm.families.base import LaplaceFamily
from glmm.families.binomial import Binomial, cloglog_row, probit_row, update_logit
from glmm.families.gamma import Gamma, gamma_row
from glmm.families.negative_binomial import NegativeBinomial, negative_binomial_row
from glmm.families.poisson import Poisson, update_poisson
from lmm.runtime.compiled import routine
from lmm.runtime.options import check_choice

__all__ = ["LaplaceFamily", "find_family", "update_rows"]

_FAMILIES = {family.name: family for family in (Poisson, Binomial, NegativeBinomial, Gamma)}
_ALIASES = {"bernoulli": Binomial.name, "nbinom2": NegativeBinomial.name, "Gamma": Gamma.name}


def find_family(name: str, link: str | None) -> LaplaceFamily:
    """The family with this name, or with R's."""
    name = _ALIASES.get(name, name) if isinstance(name, str) else name
    check_choice("family", name, ["gaussian", *_FAMILIES])
    return _FAMILIES[name](link)


@routine
def update_rows(data: rows.Rows) -> float:
    """Fill r, w and dw from eta, and return minus twice the log-likelihood, less constants."""
    if data.density == rows.POISSON:
        return 2 * update_poisson(data)
    if data.density == rows.LOGIT:
        return 2 * update_logit(data)
    total = 0.0
    for i in range(data.y.size):
        value, r, w, dw = _row(data.density, data.y[i], data.eta[i], data.dispersion[0])
        weight = data.weights[i]
        total += weight * value
        data.r[i], data.w[i], data.dw[i] = weight * r, weight * w, weight * dw
    return 2 * total


@routine
def _row(density: int, y: float, eta: float, dispersion: float) -> rows.Row:
    """One row under a link that is not canonical, so that w depends on y."""
    if density == rows.GAMMA:
        return gamma_row(y, eta, dispersion)
    if density == rows.NEGATIVE_BINOMIAL:
        return negative_binomial_row(y, eta, dispersion)
    if density == rows.PROBIT:
        return probit_row(y, eta)
    return cloglog_row(y, eta) if density == rows.CLOGLOG else rows.UNKNOWN
