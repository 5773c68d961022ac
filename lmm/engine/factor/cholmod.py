"""The adapter for CHOLMOD. Every call to scikit-sparse is here."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from lmm.engine.factor.pattern import Pattern
from lmm.errors import OptionError
from lmm.runtime import blas
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import kernel

_INSTALL_HINT = (
    "install SuiteSparse's headers (Debian: apt-get install libsuitesparse-dev), "
    "then this package with its extra: pip install '.[cholmod]'"
)


_MODULE = "sksparse.cholmod"

# OpenMP's `omp_pause_soft`: end the threads, keep the settings, and start again on demand.
_PAUSE_SOFT = 1


def library() -> ModuleType | None:
    """scikit-sparse's CHOLMOD module, if a release with the interface used here can be loaded."""
    module = _imported()
    return module if isinstance(module, ModuleType) and hasattr(module, "analyze") else None


@cache
def _imported() -> ModuleType | str:
    """The module, or why not. One that was built for another numpy raises no ImportError."""
    try:
        module = import_module(_MODULE)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    blas.pools.cache_clear()
    return module


def _end_openmp_threads() -> None:
    """A forked child would wait for ever on CHOLMOD's threads, which it does not inherit."""
    if path := getattr(sys.modules.get(_MODULE), "__file__", None):
        with suppress(OSError, AttributeError):  # a build without OpenMP
            ctypes.CDLL(path).omp_pause_resource_all(_PAUSE_SOFT)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_end_openmp_threads)


def fill_reducing_order(row: Ints, column: Ints, size: int) -> Ints:
    """The approximate minimum degree ordering. It allocates nothing of the factor's size."""
    matrix, _ = _lower_triangle(row, column, size)
    found = required().analyze(matrix, mode="simplicial", ordering_method="amd")
    return np.array(found.P(), np.uint32)


class Analysis:
    """CHOLMOD's symbolic factor of the reordered matrix, made when it is first needed."""

    def __init__(self, row: Ints, column: Ints, order: Ints) -> None:
        rank = np.argsort(order)
        self.matrix, self.entries = _lower_triangle(rank[row], rank[column], order.size)

    def __getstate__(self) -> dict[str, object]:
        return {"matrix": self.matrix, "entries": self.entries}

    @cached_property
    def symbolic(self) -> Any:
        return required().analyze(self.matrix, ordering_method="natural")


def required() -> ModuleType:
    """The library, or an error that says how to install it."""
    if (module := library()) is None:
        why = f", which failed to import ({found})" if isinstance(found := _imported(), str) else ""
        raise OptionError(f"backend='cholmod' needs scikit-sparse 0.4{why}: {_INSTALL_HINT}")
    return module


def _lower_triangle(row: Ints, column: Ints, size: int) -> tuple[Any, Ints]:
    """A matrix of zeros with this pattern, and the entry that each of its values stands for."""
    later, earlier = np.maximum(row, column), np.minimum(row, column)
    _, entries = np.unique(earlier.astype(np.int64) * size + later, return_index=True)
    starts = np.searchsorted(earlier[entries], np.arange(size + 1))
    structure = later[entries].astype(np.int32), starts.astype(np.int32)
    return sparse.csc_matrix((np.zeros(entries.size), *structure)), entries


class Engine:
    """Factorises the current K + I with CHOLMOD, in place, and copies the result into L.

    Only the matrix's values change. An entry outside the analysed pattern would go unnoticed.
    """

    def __init__(self, analysis: Analysis, pattern: Pattern, K: Floats, L: Floats) -> None:
        self._entries, self._pattern, self._K, self._L = analysis.entries, pattern, K, L
        self._matrix, self._factor = analysis.matrix.copy(), analysis.symbolic.copy()

    def __call__(self) -> None:
        self._K.take(self._entries, out=self._matrix.data)
        try:
            self._factor.cholesky_inplace(self._matrix, beta=1.0)
            lower = self._factor.L()
        except required().CholmodNotPositiveDefiniteError:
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
