"""Check what the plots are asked to draw."""

from lmm import MixedModel
from lmm.design import RandomTerm
from lmm.errors import OptionError
from lmm.formula.expression import title
from lmm.model import fit_of


def grouping_factors(model: MixedModel) -> dict[str, RandomTerm]:
    """A term of each grouping factor, from the one with the most levels down."""
    terms = fit_of(model, "this plot needs").design.terms
    factors = {term.group: term for term in terms if not term.isotropic}
    if not factors:
        in_smooths = any(len(term.levels) > 1 for term in terms)
        hint = " outside its smooths, which plot_smooth draws" if in_smooths else ""
        raise OptionError(f"{model.formula} has no grouping factor{hint}")
    return factors


def groupings(model: MixedModel) -> dict[str, RandomTerm]:
    """The same with the factors of smooths, each under the name that `re_form` knows it by."""
    design = fit_of(model, "this plot needs").design
    factors = {term.group: term for term in design.terms[: len(design.coding.terms)]}
    for smooth in design.smooths:
        if smooth.grouping is not None and smooth.term is not None:
            factors.setdefault(title(smooth.grouping.expression), design.terms[smooth.term])
    return factors or grouping_factors(model)
