"""Check what the plots are asked to draw."""

from lmm import MixedModel
from lmm.design import RandomTerm
from lmm.errors import OptionError
from lmm.model import fit_of


def grouping_factors(model: MixedModel) -> dict[str, RandomTerm]:
    """A term of each grouping factor, from the one with the most levels down."""
    terms = fit_of(model, "this plot needs").design.terms
    factors = {term.group: term for term in terms if not term.isotropic}
    if not factors:
        raise OptionError(f"{model.formula} has no grouping factor")
    return factors
