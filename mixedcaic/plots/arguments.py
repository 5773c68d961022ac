"""Check what the plots are asked to draw."""

from numbers import Real

from scipy.special import ndtri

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


def normal_multiple(level: float) -> float:
    """How many standard deviations to each side an interval of this coverage reaches."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise OptionError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    return float(ndtri((1 + level) / 2))
