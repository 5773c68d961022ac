"""The random terms of a design, whitened and analysed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm.design.matrices.terms import RandomTerm
from lmm.engine.factor.symbolic import Symbolic
from lmm.engine.optimise.point import Space
from lmm.engine.random.blocks import Blocks, find_blocks
from lmm.engine.random.chains import analyse_terms
from lmm.engine.random.limits import space_of
from lmm.engine.whiten import Whitened, whiten
from lmm.errors import DataError
from lmm.runtime.arrays import Floats

# An effect whose standard deviation, given the earlier effects, is below this share of its own is
# a combination of them. The rank is known exactly, so this only has to tell rounding from signal.
_DEPENDENT = 1e-11

# The tolerance of a search by probes: under a thousandth of a standard error.
_PROBED = 1e-6


@dataclass(frozen=True, eq=False)
class Structure:
    """Everything about Z that does not depend on the response or the parameters."""

    blocks: Blocks
    values: Floats
    transforms: tuple[Floats, ...]  # from each term's whitened effects to the user's
    symbolic: Symbolic
    space: Space

    @property
    def size(self) -> int:
        """q, the number of random effects."""
        return int(self.blocks.start[-1])

    def choice(self, requested: str) -> str:
        """The back end for related models. Where "auto" has had to iterate, they do so too."""
        return self.symbolic.backend if self.symbolic.probes else requested


def build_structure(terms: Sequence[RandomTerm], weights: Floats, backend: str) -> Structure:
    """Whiten the terms under these weights, and analyse the pattern of their factor."""
    blocks = find_blocks(terms, weights.size)
    _refuse_twins(terms, blocks)
    values = np.empty((blocks.slot[-1], weights.size))
    transforms = []
    for term, slot in zip(terms, blocks.slot, strict=False):
        rows, transform = _whiten_term(term, weights)
        values[slot : slot + len(rows)] = rows
        transforms.append(transform)
    symbolic = analyse_terms(terms, blocks, backend)
    space = space_of(terms, blocks, _PROBED * bool(symbolic.probes))
    return Structure(blocks, values, tuple(transforms), symbolic, space)


def _whiten_term(term: RandomTerm, weights: Floats) -> Whitened:
    if term.covariance:  # only a change of units keeps the structure
        squares = weights @ term.values**2 / weights.size
        scales = (np.full_like(squares, squares.mean()) if term.covariance.hom else squares) ** -0.5
        return Whitened(scales[:, None] * term.values.T, np.diag(scales))
    if not term.isotropic:
        return whiten(term.values, weights)
    scale = np.sqrt(weights.size / (weights @ term.values**2).sum())
    return Whitened(scale * term.values.T, np.array([[scale]]))


def _refuse_twins(terms: Sequence[RandomTerm], blocks: Blocks) -> None:
    """Two factors that group the rows alike cannot each have a variance for the same effect."""
    for s, t, start, end in blocks.pairs[len(terms) :].tolist():
        one, other = terms[t], terms[s]
        meetings = (end - start) // (len(one.names) * len(other.names))
        shared = [name for name in one.names if name in other.names]
        if shared and meetings == len(one.levels) == len(other.levels) > 1:
            raise DataError(
                f"the grouping factors {one.group!r} and {other.group!r} divide the rows in the "
                f"same way, so their variances for {shared[0]} cannot be told apart; drop one"
            )


def lower_triangle(root: Floats) -> Floats:
    """The Cholesky factor of root root', with a zero column for each dependent effect."""
    lower = np.zeros_like(root)
    rest = root[:, root.any(axis=0)]
    rank = rest.shape[1]
    for a in range(len(root)):
        length = np.linalg.norm(rest[a])
        if rank and length > _DEPENDENT * np.linalg.norm(root[a]):
            axis = rest[a] / length
            lower[a:, a] = rest[a:] @ axis
            rest = rest - np.outer(rest @ axis, axis)
            rank -= 1
    return lower
