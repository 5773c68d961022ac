"""Removing the random effects that lie on the boundary (Saefken et al. 2021, appendix A)."""

import numpy as np

from lmm import MixedModel
from lmm.arrays import Bools, Floats
from lmm.design import RandomTerm
from lmm.errors import BoundaryWarning, notify

# A fit that is better by this much, with no more parameters, is 20 times as likely.
_CLEARLY_BETTER = 6.0


def reduce(model: MixedModel) -> MixedModel:
    """Drop each effect with a zero on Lambda's diagonal, and refit, until none is left.

    Columns are removed from the design, so the rows, weights, offset and family stay as they are.
    Of perfectly correlated effects the rule keeps the first, however small it is, so a notice says
    when keeping another would fit clearly better.
    """
    while model.singular:
        design = model._problem.design
        terms = list(zip(design.terms, model._triangles, strict=True))
        first = [_expand(triangle.diagonal() > 0, term) for term, triangle in terms]
        strongest = [_strongest(term, triangle, design.weights) for term, triangle in terms]
        reduced = _keep(model, first)
        rival = reduced if strongest == first else _keep(model, strongest)
        if (gain := reduced.criterion - rival.criterion) > _CLEARLY_BETTER:
            notify(
                f"{model.formula} has perfectly correlated effects, so its cAIC is that of "
                f"{reduced.formula}, as in cAIC4. But {rival.formula} fits better, by {gain:.1f} "
                "in the criterion: fit and compare that model too",
                BoundaryWarning,
            )
        model = reduced
    return model


def _keep(model: MixedModel, masks: list[list[bool]]) -> MixedModel:
    problem = model._problem.with_design(model._problem.design.keep_effects(masks))
    return MixedModel(problem, problem.optimise())


def _strongest(term: RandomTerm, triangle: Floats, weights: Floats) -> list[bool]:
    """As many effects as the term has rank: one by one, those that carry most of Z b."""
    rank, kept = np.count_nonzero(triangle.diagonal()), np.zeros(len(triangle), bool)
    if rank in (0, kept.size):
        return _expand(triangle.diagonal() > 0, term)
    columns = term.values * np.sqrt(weights)[:, None]
    effects = columns @ triangle
    for _ in range(rank):
        axes = columns / np.where(kept, np.inf, np.linalg.norm(columns, axis=0))
        best = np.argmax(np.linalg.norm(effects.T @ axes, axis=0))
        kept[best] = True
        columns = columns - np.outer(axes[:, best], axes[:, best] @ columns)
    return _expand(kept, term)


def _expand(mask: Bools, term: RandomTerm) -> list[bool]:
    """A mask over the term's columns. A smooth's columns share one variance."""
    return [bool(kept) for kept in np.broadcast_to(mask, len(term.names))]
