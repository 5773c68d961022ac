"""Z, Lambda and L on the user's scale, as scipy's sparse matrices."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from lmm.design import RandomTerm
from lmm.engine.factor.numeric import refactor
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.structure import Structure
from lmm.runtime.arrays import Compressed, Floats

Sparse: TypeAlias = "sparse.csc_array[np.float64]"


def design_matrix(structure: Structure, terms: Sequence[RandomTerm], n: int) -> Sparse:
    """Z."""
    values = np.vstack([np.empty((0, n)), *(term.values.T for term in terms)])
    return sparse.csc_array(compressed_rows(structure.blocks, values))


def covariance_factor(structure: Structure, triangles: Sequence[Floats]) -> Sparse:
    """Lambda."""
    parts = [
        sparse.kron(sparse.eye_array(size // len(triangle)), sparse.csc_array(triangle))
        for size, triangle in zip(np.diff(structure.blocks.start), triangles, strict=True)
    ]
    factor = sparse.csc_array(sparse.block_diag(parts) if parts else np.empty((0, 0)))
    factor.eliminate_zeros()
    return factor


def scaled_values(terms: Sequence[RandomTerm], roots: Sequence[Floats], n: int) -> Floats:
    """Z Lambda in the kernels' layout, with one row for each effect of each term."""
    parts = [
        (term.values.reshape(-1, len(root)) @ root).reshape(term.values.shape).T
        for term, root in zip(terms, roots, strict=True)
    ]
    return np.ascontiguousarray(np.vstack([np.empty((0, n)), *parts]))


def compressed_rows(blocks: Blocks, values: Floats) -> Compressed:
    """The matrix with these values in the kernels' layout."""
    (slots, n), widths = values.shape, np.diff(blocks.slot)
    t = np.repeat(np.arange(widths.size), widths)
    columns = blocks.block[t].T * widths[t] + blocks.start[t] + np.arange(slots) - blocks.slot[t]
    layout = values.T.ravel(), columns.ravel(), np.arange(n + 1) * slots
    return sparse.csr_array(layout, shape=(n, blocks.start[-1]))


def cholesky_factor(structure: Structure, entries: Floats) -> Sparse:
    """L, with L L' = P (K + I) P', for the K that has these entries."""
    factor, _engine = structure.symbolic.allocate()
    factor.K[:] = entries
    refactor(factor)
    return structure.symbolic.lower(factor.L)
