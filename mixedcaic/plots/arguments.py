"""Check what the plots are asked to draw."""

from lmm import MixedModel
from lmm.design import RandomTerm
from lmm.errors import OptionError
from lmm.problem import Problem


def problem_of(model: MixedModel) -> Problem:
    """The design and the response behind a model."""
    if not isinstance(model, MixedModel):
        raise TypeError(f"this plot needs a fitted model, not {type(model).__name__}")
    return model._problem


def grouping_factors(model: MixedModel) -> dict[str, RandomTerm]:
    """A term of each grouping factor, from the one with the most levels down."""
    factors = {term.group: term for term in problem_of(model).design.terms if not term.isotropic}
    if not factors:
        raise OptionError(f"{model.formula} has no grouping factor")
    return factors
