"""The model that a singular fit is scored as, under each rule for the boundary."""

from collections.abc import Callable

import numpy as np

from caic.faces import at_rank, without_zeros
from lmm import MixedModel
from lmm.errors import BoundaryWarning, notify

# In the criterion: the price of one parameter.
_COSTLY = 2.0


def reduce(model: MixedModel, rule: str = "keep") -> MixedModel:
    """The model that is not singular, and stands for this one. Its rows and family are the same."""
    return at_rank(RULES[rule](model))


def drop_effects(model: MixedModel) -> MixedModel:
    """Drop each effect with a zero on Lambda's diagonal, and refit, until none is left.

    This is the rule of Saefken et al. (2021, appendix A). Of perfectly correlated effects it keeps
    the first, however small that is, so a notice says when the others were worth having.
    """
    reduced, cost = model, 0.0
    while reduced.singular:
        problem, before = reduced._problem, reduced
        masks = [
            np.broadcast_to((triangle.diagonal() > 0) | (rank == term.rank), len(term.names))
            for term, triangle, rank in zip(
                problem.design.terms, reduced._triangles, reduced._optimum.point.ranks, strict=True
            )
        ]
        problem = problem.with_design(problem.design.keep_effects([m.tolist() for m in masks]))
        reduced = MixedModel(problem, problem.optimise())
        if problem.design.terms:  # or else only zeros have gone
            cost += _level(reduced) - _level(before)
    if cost > _COSTLY:
        notify(
            f"{model.formula} has perfectly correlated effects, and boundary='drop' scores it as "
            f"{reduced.formula}, as cAIC4 does. That fits worse, by {cost:.1f} in the criterion; "
            "the default, boundary='keep', scores the fit itself",
            BoundaryWarning,
        )
    return reduced


def _level(model: MixedModel) -> float:
    """The criterion less the scale of X, which REML includes and a smooth's reduction changes."""
    scales = model._problem.fixed.transform.diagonal()
    return model.criterion + 2 * model.reml * float(np.log(scales).sum())


RULES: dict[str, Callable[[MixedModel], MixedModel]] = {"keep": without_zeros, "drop": drop_effects}
"""How each rule takes effects out of a model. What it leaves may still have a lower rank."""
