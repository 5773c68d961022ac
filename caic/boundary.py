"""The model that a singular fit is scored as, under each rule for the boundary."""

import numpy as np

from caic.faces import at_rank, without_zeros
from lmm.design import RandomTerm
from lmm.design.narrowing.effects import keep_effects
from lmm.engine.optimise.shapes import on_boundary
from lmm.engine.problem import Fit
from lmm.errors import BoundaryWarning, notify
from lmm.runtime.arrays import Floats
from lmm.runtime.options import check_choice

# In the criterion: the price of one parameter.
_COSTLY = 2.0


def reduce(fit: Fit, rule: str) -> Fit:
    """The model that is not singular, and stands for this one. Its rows are the same."""
    return without_spare_parameters(shed_effects(fit, rule))


def without_spare_parameters(fit: Fit) -> Fit:
    """The same fit at the ranks that it has, and without a dispersion that it does not need."""
    return at_rank(fit).in_simplest_family()


def shed_effects(fit: Fit, rule: str) -> Fit:
    """The model without the effects that a rule takes out. Its rank may still be reduced."""
    check_rule(rule)
    return _RULES[rule](fit.without_void()).without_void()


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
        singular = on_boundary(reduced.random.space, reduced.point)
        design = keep_effects(design, list(map(_kept, design.terms, reduced.triangles(), singular)))
        reduced = reduced.problem.with_design(design).optimise()
        if reduced.ordinary_df is None:  # or else only zeros have gone
            cost += _level(reduced) - _level(before)
    if cost > _COSTLY:
        notify(
            f"{fit.formula} has perfectly correlated effects, and boundary='drop' scores it as "
            f"{reduced.formula}, as cAIC4 does. That fits worse, by {cost:.1f} in the criterion; "
            "the default, boundary='keep', scores the fit itself",
            BoundaryWarning,
        )
    return reduced


def _kept(term: RandomTerm, triangle: Floats, singular: bool) -> list[bool]:
    """The effects that stay. A correlation that the formula sets is no reason to drop one."""
    is_set = term.covariance and term.covariance.held is not None
    sizes = np.abs(triangle).sum(axis=1) if is_set else triangle.diagonal()
    return list(np.broadcast_to((sizes > 0) | (not singular), len(term.names)).tolist())


def _level(fit: Fit) -> float:
    """The criterion less the scale of X, which REML includes and a smooth's reduction changes."""
    scales = fit.problem.fixed.transform.diagonal()
    return fit.criterion + 2 * fit.problem.reml * float(np.log(scales).sum())


_RULES = {"keep": without_zeros, "drop": _drop_effects}
