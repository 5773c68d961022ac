"""The response distributions of generalised models. Each has a file, which is imported here."""

from glmm.families import (  # noqa: F401 - a family lists itself
    beta,
    beta_binomial,
    binomial,
    gamma,
    gaussian,
    inverse_gaussian,
    nbinom1,
    nbinom2,
    poisson,
)
from glmm.families.base import KNOWN, LaplaceFamily
from glmm.families.zeros import Inflated, Truncated
from lmm.runtime.options import check_choice

__all__ = ["LaplaceFamily", "family_names", "find_family"]


def family_names() -> list[str]:
    """Each family's own name, and then those of the truncated ones."""
    kinds = dict.fromkeys(KNOWN.values())
    return [kind.name for kind in kinds] + [kind.truncated for kind in kinds if kind.truncated]


def find_family(name: str, link: str | None, *, inflated: bool = False) -> LaplaceFamily:
    """The family with this name, or with R's. If `inflated`, it has structural zeros too."""
    if not (isinstance(name, str) and name in KNOWN):
        check_choice("family", name, family_names())
    family = KNOWN[name](link)
    family = Truncated(family) if name == family.truncated else family
    return Inflated(family) if inflated else family
