"""The space of a design's covariance parameters: the limits that ranks and structures set."""

from collections.abc import Sequence

import numpy as np

from lmm.design.matrices.terms import RandomTerm
from lmm.engine.optimise.point import CORRELATION, Space, Structured
from lmm.engine.random.blocks import Blocks


def space_of(terms: Sequence[RandomTerm], blocks: Blocks, tolerance: float) -> Space:
    """The space in which these terms' matrices lie."""
    ranks = [term.rank or k for term, k in zip(terms, blocks.dimension, strict=True)]
    space = Space(blocks.coordinates, np.array(ranks, np.int64), tolerance)
    if not any(term.covariance for term in terms):
        return space
    count, width = len(terms), blocks.dimension.max()
    order, common = np.zeros(count, np.int64), np.zeros(count, np.int64)
    lags, lowest, held = np.zeros((count, width, width), np.int64), *np.full((2, count), np.nan)
    for t, term in enumerate(terms):
        if covariance := term.covariance:
            k = len(term.names)
            apart = np.abs(np.subtract.outer(covariance.times(k), covariance.times(k)))
            lags[t, :k, :k] = apart if covariance.kind == "ar1" else apart > 0
            order[t], common[t], lowest[t] = k, covariance.hom, covariance.lowest(k)
            if (rho := covariance.held) is not None:
                held[t], space.ranks[t] = rho, 1 if abs(rho) == 1 else k - (rho == lowest[t])
    own = blocks.coordinates[blocks.coordinates[:, 2] < 0]
    limits = [(lowest[t], 1.0) if kind == CORRELATION else (0.0, np.inf) for t, _, kind in own]
    structured = Structured(own, np.array(limits), order, common, lags, lowest, held)
    return space._replace(structured=structured)
