"""The model that a singular fit is scored as, under each rule for the boundary."""

import numpy as np

from caic.faces import at_rank, without_zeros
from lmm.design.narrowing.effects import keep_effects
from lmm.engine.problem import Fit
from lmm.errors import BoundaryWarning, notify
from lmm.runtime.options import check_choice

# In the criterion: the price of one parameter.
_COSTLY = 2.0


def reduce(fit: Fit, rule: str) -> Fit:
    """The model that is not singular, and stands for this one. Its rows and family are the same."""
    return at_rank(shed_effects(fit, rule))


def shed_effects(fit: Fit, rule: str) -> Fit:
    """The model without the effects that a rule takes out. Its rank may still be reduced."""
    check_rule(rule)
    return _RULES[rule](fit)


def check_rule(rule: str) -> None:
    """Refuse an unknown rule."""
    check_choice("boundary", rule, _RULES)


def _drop_effects(fit: Fit) -> Fit:
    """Drop each effect with a zero on Lambda's diagonal, and refit, until none is left.

    This is the rule of Saefken et al. (2021, appendix A). Of perfectly correlated effects it keeps
    the first, however small that is, so a notice says when the others were worth having.
    """
    reduced, cost = fit, 0.0
    while reduced.singular:
        design, before = reduced.design, reduced
        ranks = reduced.point.ranks
        masks = [
            np.broadcast_to((triangle.diagonal() > 0) | (rank == term.rank), len(term.names))
            for term, triangle, rank in zip(design.terms, reduced.triangles(), ranks, strict=True)
        ]
        design = keep_effects(design, [mask.tolist() for mask in masks])
        reduced = reduced.problem.with_design(design).optimise()
        if design.terms:  # or else only zeros have gone
            cost += _level(reduced) - _level(before)
    if cost > _COSTLY:
        notify(
            f"{fit.formula} has perfectly correlated effects, and boundary='drop' scores it as "
            f"{reduced.formula}, as cAIC4 does. That fits worse, by {cost:.1f} in the criterion; "
            "the default, boundary='keep', scores the fit itself",
            BoundaryWarning,
        )
    return reduced


def _level(fit: Fit) -> float:
    """The criterion less the scale of X, which REML includes and a smooth's reduction changes."""
    scales = fit.problem.fixed.transform.diagonal()
    return fit.criterion + 2 * fit.problem.reml * float(np.log(scales).sum())


_RULES = {"keep": without_zeros, "drop": _drop_effects}
