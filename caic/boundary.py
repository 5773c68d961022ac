"""Removing the random effects that lie on the boundary (Saefken et al. 2021, appendix A)."""

import numpy as np

from lmm import MixedModel


def reduce(model: MixedModel) -> MixedModel:
    """Drop each effect with a zero on Lambda's diagonal, and refit, until none is left.

    Columns are removed from the design, so the rows, weights, offset and family stay as they are.
    """
    while model.singular:
        terms = model._problem.design.terms
        keep = [
            np.broadcast_to(triangle.diagonal() > 0, len(term.names)).tolist()
            for term, triangle in zip(terms, model._triangles, strict=True)
        ]
        problem = model._problem.with_design(model._problem.design.keep_effects(keep))
        model = MixedModel(problem, problem.optimise())
    return model
