"""Choosing a back end, and analysing a pattern once for all its factorisations."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import sparse

from lmm.arrays import Floats, Ints
from lmm.blas import single_threaded_blas
from lmm.errors import OptionError
from lmm.factor import cholmod
from lmm.factor.panels import Factor
from lmm.factor.pattern import Elimination, Pattern, eliminate, lay_out
from lmm.options import check_choice

Backend = Literal["auto", "cholmod", "native"]

# With fewer operations than this, a factorisation is over before CHOLMOD has found an ordering.
_SMALL = 2e7

# With more than this, it gains from BLAS's own threads.
_THREADED = 2e8

# CHOLMOD's ordering must save this factor in operations to pay for its calls and copies.
_WORTHWHILE = 2.0


@dataclass(frozen=True, eq=False)
class Symbolic:
    """An analysed pattern. It is never changed, so threads and refits share it."""

    pattern: Pattern
    analysis: cholmod.Analysis | None
    backend: str
    operations: float

    def blas_threads(self) -> AbstractContextManager[None]:
        """The context in which to factorise: with one BLAS thread, unless more would pay."""
        return nullcontext() if self.operations > _THREADED else single_threaded_blas()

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
    analysis = None
    if backend == "cholmod" and size:
        analysis = cholmod.Analysis(row, column, size)
        plan = eliminate(row, column, analysis.order)
    else:
        plan = eliminate(row, column, np.arange(size, dtype=np.uint32))
    if backend == "auto" and _ordering_may_matter(plan, row.size) and cholmod.library():
        candidate = cholmod.Analysis(row, column, size)
        reordered = eliminate(row, column, candidate.order)
        if _WORTHWHILE * _operations(reordered) < _operations(plan):
            analysis, plan, backend = candidate, reordered, "cholmod"
    backend = "native" if backend == "auto" else backend
    return Symbolic(lay_out(row, column, plan), analysis, backend, _operations(plan))


def check_backend(backend: str) -> None:
    """Refuse a back end that is unknown or not installed."""
    check_choice("backend", backend, get_args(Backend))
    if backend == "cholmod" and not cholmod.library():
        raise OptionError(f"backend='cholmod' needs scikit-sparse 0.4: {cholmod.INSTALL_HINT}")


def _operations(plan: Elimination) -> float:
    below = plan.heights - plan.widths
    return float((plan.heights.astype(float) ** 3 - below**3).sum() / 3)


def _ordering_may_matter(plan: Elimination, entries: int) -> bool:
    """Whether the native order fills in far more entries than the matrix has."""
    return plan.size > 10 * entries and _operations(plan) > _SMALL
