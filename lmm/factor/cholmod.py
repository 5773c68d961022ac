"""The adapter for CHOLMOD. Every call to scikit-sparse is here."""

from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy import sparse

from lmm import blas
from lmm.arrays import Floats, Ints
from lmm.compiled import kernel
from lmm.factor.pattern import Pattern

INSTALL_HINT = (
    "install SuiteSparse's headers (Debian: apt-get install libsuitesparse-dev), "
    "then this package with its extra: pip install '.[cholmod]'"
)


@cache
def library() -> ModuleType | None:
    """scikit-sparse's CHOLMOD module, if a release with the interface used here is installed."""
    try:
        module = import_module("sksparse.cholmod")
    except ImportError:
        return None
    blas.libraries.cache_clear()
    return module if hasattr(module, "analyze") else None


class Analysis:
    """CHOLMOD's ordering and symbolic factor for one pattern."""

    def __init__(self, row: Ints, column: Ints, size: int) -> None:
        module = library()
        assert module is not None
        later, earlier = np.maximum(row, column), np.minimum(row, column)
        _, entries = np.unique(earlier.astype(np.int64) * size + later, return_index=True)
        starts = np.searchsorted(earlier[entries], np.arange(size + 1))
        self._entries = entries
        self._structure = (later[entries].astype(np.int32), starts.astype(np.int32))
        self._indefinite = module.CholmodNotPositiveDefiniteError
        self._symbolic = module.analyze(self._matrix())
        self.order: Ints = self._symbolic.P().astype(np.uint32)

    def _matrix(self) -> "sparse.csc_matrix[np.float64]":
        """The lower triangle. Its pattern never changes, or a supernodal factor would be wrong."""
        return sparse.csc_matrix((np.zeros(self._entries.size), *self._structure))


class Engine:
    """Factorises the current K + I with CHOLMOD, in place, and copies the result into L."""

    def __init__(self, analysis: Analysis, pattern: Pattern, K: Floats, L: Floats) -> None:
        self._analysis, self._pattern, self._K, self._L = analysis, pattern, K, L
        self._matrix = analysis._matrix()
        self._factor = analysis._symbolic.cholesky(self._matrix, beta=1.0)

    def __call__(self) -> None:
        self._K.take(self._analysis._entries, out=self._matrix.data)
        try:
            self._factor.cholesky_inplace(self._matrix, beta=1.0)
            lower = self._factor.L()
        except self._analysis._indefinite:
            self._L.fill(np.nan)
            return
        _copy(self._pattern, lower.indptr, lower.indices, lower.data, self._L)


@kernel
def _copy(pattern: Pattern, starts: Ints, indices: Ints, values: Floats, L: Floats) -> None:
    """Move a compressed-column factor into the panels. Each side pads with zeros of its own."""
    for j in range(pattern.pivot.size):
        k, end = starts[j], starts[j + 1]
        for a, row in enumerate(pattern.rows[pattern.below[j] - 1 : pattern.end[j]]):
            while k < end and indices[k] < row:
                k += 1
            L[pattern.pivot[j] + a] = values[k] if k < end and indices[k] == row else 0.0
