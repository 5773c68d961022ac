"""Choosing between an exact factor and iterations, and dealing the terms into nested chains."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lmm.design.matrices.terms import RandomTerm
from lmm.engine.factor.iterative.plan import Strand, plan_iterations
from lmm.engine.factor.iterative.symbolic import iterative
from lmm.engine.factor.symbolic import Symbolic, analyse
from lmm.engine.random.blocks import Blocks
from lmm.errors import ApproximationWarning, ModelTooLargeError, OptionError, notify


def analyse_terms(terms: Sequence[RandomTerm], blocks: Blocks, backend: str) -> Symbolic:
    """The back end asked for. Terms that are all nested have no fill, and need no iterations."""
    entries = blocks.row, blocks.column, int(blocks.start[-1])
    structured = [term.group for term in terms if term.covariance]
    if backend != "iterative":
        try:
            return analyse(*entries, backend, hubs=has_hubs(terms))
        except ModelTooLargeError as refusal:
            if backend != "auto" or structured or not any(chains_of(terms, blocks)):
                raise
            notify(
                f"{str(refusal).partition(';')[0]}. So backend='iterative' is used, whose "
                "criterion and cAIC are estimates, with errors in criterion_se and df_se",
                ApproximationWarning,
            )
    if not any(chains := chains_of(terms, blocks)):
        return analyse(*entries, "native", hubs=has_hubs(terms))
    if structured:
        raise OptionError(
            f"backend='iterative' cannot fit the structured covariance of {structured[0]!r} beside "
            "a crossed term; use backend='auto'"
        )
    strands = [
        Strand(f"{term.group} {term.names[a]}", chain, np.arange(start + a, end, k))
        for term, chain, k, start, end in zip(
            terms, chains, blocks.dimension, blocks.start, blocks.start[1:], strict=False
        )
        for a in range(k)
    ]
    return iterative(blocks.row, plan_iterations(blocks.row, blocks.column, strands))


def has_hubs(terms: Sequence[RandomTerm]) -> bool:
    """Bar terms come sorted, but the smooths that follow can have many levels, as "fs" does."""
    return any(len(one.levels) < len(other.levels) for one, other in pairwise(terms))


def chains_of(terms: Sequence[RandomTerm], blocks: Blocks) -> list[int]:
    """Each term joins the first chain whose last term is nested in it. A smooth has one level."""
    met = levels_met(blocks)
    lasts: list[int] = []
    chains = []
    for s in range(len(terms)):
        chain = next((c for c, t in enumerate(lasts) if met[s, t] == met[t, t]), len(lasts))
        lasts[chain : chain + 1] = [s]
        chains.append(chain)
    return chains


def levels_met(blocks: Blocks) -> dict[tuple[int, int], int]:
    """For each pair of terms, the later first, how many pairs of their levels meet."""
    widths, pairs = np.diff(blocks.slot).tolist(), blocks.pairs[: len(blocks.block)].tolist()
    return {(s, t): (end - at) // (widths[s] * widths[t]) for s, t, at, end in pairs}
