"""Analysing a pattern once for all its factorisations."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import sparse

from lmm.arrays import Floats, Ints
from lmm.blas import one_blas_pool, single_threaded_blas
from lmm.factor import cholmod
from lmm.factor.ordering import choose_order
from lmm.factor.panels import Factor
from lmm.factor.pattern import UPDATE, Elimination, Pattern, lay_out
from lmm.memory import require_memory
from lmm.options import check_choice

Backend = Literal["auto", "cholmod", "native"]

# With more operations than this, a factorisation gains from BLAS's own threads.
_THREADED = 2e8


@dataclass(frozen=True, eq=False)
class Symbolic:
    """An analysed pattern. It is never changed, so threads and refits share it."""

    pattern: Pattern
    analysis: cholmod.Analysis | None
    backend: str
    operations: float

    def blas_threads(self) -> AbstractContextManager[None]:
        """The context in which to factorise: with one BLAS thread, unless more would pay."""
        return one_blas_pool() if self.operations > _THREADED else single_threaded_blas()

    def allocate(self, *, native: bool = False) -> tuple[Factor, object]:
        """A new workspace, and an object to keep alive for as long as the workspace is used.

        `native` runs the native kernel on whichever ordering was analysed, to stay off the GIL.
        """
        pattern = self.pattern
        q, size = pattern.order.size, pattern.value_start[-1]
        K, L, S = np.zeros(pattern.position.size), np.zeros(size), np.empty(size)
        engine = None
        if self.analysis and not native:
            engine = cholmod.Engine(self.analysis, pattern, K, L)
        work = (np.empty(q, np.uint32), np.empty(q), np.empty(pattern.scratch))
        return Factor(pattern, K, L, S, *work, id(engine) if engine else 0), engine

    def lower(self, L: Floats) -> "sparse.csc_array[np.float64]":
        """The values of a workspace as a sparse lower triangle."""
        pattern = self.pattern
        widths, q = np.diff(pattern.first), pattern.order.size
        heights = np.repeat(np.diff(pattern.row_start), widths)
        starts = np.concatenate([[0], heights.cumsum()])
        shift = np.repeat(np.repeat(pattern.row_start[:-1], widths) - starts[:-1], heights)
        rows = pattern.rows[np.arange(L.size) + shift]
        lower = sparse.csc_array((L, rows, starts), shape=(q, q), copy=True)
        lower.eliminate_zeros()
        return lower


def analyse(row: Ints, column: Ints, size: int, backend: str) -> Symbolic:
    """Analyse the matrix with these entries, whose columns come in the native order."""
    check_backend(backend)
    plan, backend = choose_order(row, column, size, backend)
    _check_memory(plan, backend)
    analysis = cholmod.Analysis(row, column, plan.order) if backend == "cholmod" and size else None
    return Symbolic(lay_out(row, column, plan), analysis, backend, plan.operations.sum())


def check_backend(backend: str) -> None:
    """Refuse a back end that is unknown or not installed."""
    check_choice("backend", backend, get_args(Backend))
    if backend == "cholmod":
        cholmod.required()


def available_backend(backend: str) -> str:
    """The same back end, or the native one for a stored model where CHOLMOD is not installed."""
    return "native" if backend == "cholmod" and not cholmod.library() else backend


def _check_memory(plan: Elimination, backend: str) -> None:
    """Count L and its inverse, the indices, and on CHOLMOD its own factor and the copy of that."""
    per_value = 16 + 32 * (backend == "cholmod")
    needed = per_value * plan.size + (4 + 2 * UPDATE.itemsize) * float(plan.heights.sum())
    advice = "remove a crossed grouping factor, or fit fewer of its levels"
    if backend == "native" and not cholmod.library():
        advice += ", or install the CHOLMOD back end, whose ordering may need far less"
    what = f"the Cholesky factor of this model, with {plan.size:.3g} entries,"
    require_memory(needed, what, advice, addressable=plan.size < 2**32)
