"""The response distributions of generalised models."""

from glmm.families.base import LaplaceFamily
from glmm.families.binomial import Binomial
from glmm.families.counts import NegativeBinomial, Poisson
from glmm.families.gamma import Gamma
from lmm.options import check_choice

__all__ = ["LaplaceFamily", "find_family"]

_FAMILIES = {family.name: family for family in (Poisson, Binomial, NegativeBinomial, Gamma)}
_ALIASES = {"bernoulli": Binomial.name, "nbinom2": NegativeBinomial.name, "Gamma": Gamma.name}


def find_family(name: str, link: str | None) -> LaplaceFamily:
    """The family with this name, or with R's."""
    name = _ALIASES.get(name, name) if isinstance(name, str) else name
    check_choice("family", name, ["gaussian", *_FAMILIES])
    return _FAMILIES[name](link)
