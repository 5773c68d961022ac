"""Analysing a pattern once for all its factorisations: the order, and with it the back end."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from scipy import sparse

from lmm.engine.factor import cholmod
from lmm.engine.factor.mixing import inseparable
from lmm.engine.factor.panels import Factor
from lmm.engine.factor.pattern import UPDATE, Elimination, Pattern, eliminate, lay_out
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.blas import one_blas_pool, single_threaded_blas
from lmm.runtime.memory import ALWAYS_FITS, memory_limit, require_memory
from lmm.runtime.options import check_choice
from lmm.runtime.progress import watching

Backend = Literal["auto", "cholmod", "native", "iterative"]

# With more operations than this, a factorisation gains from BLAS's own threads.
_THREADED = 2e8

# With more than this, it takes a few hundredths of a second.
_DEAR = 1e9

# Effort is counted in operations inside BLAS. These are rough estimates of the cost of one
# operation in a sparse column, and of passing one value of the factor through CHOLMOD.
_SPARSE_OPERATION = 15
_COPY = 150

# With less effort than this, the fit is over before another order has been found.
_SMALL = 2e7

# With more than this, finding an order costs nothing in comparison.
_HUGE = 5e10

# A factor with this many times the entries of its matrix needs less fill, not a tidier layout.
_HEAVY_FILL = 10

# With less fill than this no order is wrong, and with less gain none is clearly better.
_SOME_FILL, _CLEAR_GAIN = 2, 4

# L and its inverse.
_BYTES_PER_VALUE = 16

# Of a dense block in a graph that mixes, the best order keeps about this share or more.
_LEAST_SHARE = 0.9

# Analysing so few entries is mostly overhead, and the models of a search share their patterns.
_FEW_ENTRIES, _REMEMBERED = 2048, 32


@dataclass(frozen=True, eq=False)
class Symbolic:
    """An analysed pattern. It is never changed, so threads and refits share it."""

    pattern: Pattern
    analysis: cholmod.Analysis | None
    backend: str
    operations: float

    @property
    def probes(self) -> int:
        """How many probes estimate the inverse and the determinant. An exact factor has none."""
        return 0

    @property
    def is_dear(self) -> bool:
        """Whether a factorisation takes far longer than a pass over the data."""
        return self.operations > _DEAR

    def require_factor(self, what: str, instead: str = "") -> None:
        """Refuse something that only an exact back end can do."""

    def blas_threads(self) -> AbstractContextManager[None]:
        """The context in which to factorise: with one BLAS thread, unless more would pay."""
        return one_blas_pool() if self.operations > _THREADED else single_threaded_blas()

    def watched(self, label: str) -> AbstractContextManager[None]:
        """The context in which long work shows its progress."""
        hint = "backend='iterative' is quicker" if self.operations > _HUGE else ""
        return watching(label, hint) if self.is_dear else nullcontext()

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


def analyse(row: Ints, column: Ints, size: int, backend: str, *, hubs: bool = False) -> Symbolic:
    """Analyse the matrix with these entries, whose columns come in the native order.

    `hubs` says that a term of few levels, which meet many others, comes before one of many.
    """
    check_backend(backend)
    if row.size <= _FEW_ENTRIES and backend in ("auto", "native"):
        return _analyse_small(np.array([row, column], np.uint32).tobytes(), size)
    return _analyse(row, column, size, backend, hubs)


@lru_cache(_REMEMBERED)
def _analyse_small(entries: bytes, size: int) -> Symbolic:
    row, column = np.frombuffer(entries, np.uint32).reshape(2, -1).copy()
    return _analyse(row, column, size, "native", False)


def _analyse(row: Ints, column: Ints, size: int, backend: str, hubs: bool) -> Symbolic:
    plan, backend = choose_order(row, column, size, backend, hubs=hubs)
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
    per_value = _BYTES_PER_VALUE * (3 if backend == "cholmod" else 1)
    needed = per_value * plan.size + (4 + 2 * UPDATE.itemsize) * float(plan.heights.sum())
    if needed < ALWAYS_FITS:
        return  # without loading CHOLMOD, and a third BLAS with it, to word the advice
    advice = "use backend='iterative', or remove a crossed grouping factor"
    if backend == "native" and not cholmod.library():
        advice += ", or install the CHOLMOD back end, whose ordering may need far less"
    what = f"the Cholesky factor of this model, with {plan.size:.3g} entries,"
    require_memory(needed, what, advice, addressable=plan.size < 2**32)


def choose_order(
    row: Ints, column: Ints, size: int, backend: str, *, hubs: bool = False
) -> tuple[Elimination, str]:
    """The plan of the factorisation, and the back end that will carry it out."""

    def minimum_degree() -> Elimination:
        return eliminate(row, column, cholmod.fill_reducing_order(row, column, size))

    if backend == "cholmod" and size:
        return minimum_degree(), backend
    plan = eliminate(row, column, np.arange(size, dtype=np.uint32))
    plan = _hubs_last(row, column, plan) if hubs else plan
    if backend == "cholmod" or not _order_may_matter(plan):
        return plan, backend.replace("auto", "native")

    may_reorder = backend == "auto" and cholmod.library() is not None
    if not may_reorder or plan.size < _HEAVY_FILL * row.size:
        # A postorder has the same fill, but brings the levels of separate clusters together.
        gathered = eliminate(row, column, plan.order[plan.postorder])
        plan = min(plan, gathered, key=lambda candidate: _efforts(candidate).sum())
    if may_reorder and _order_may_matter(plan) and not _is_hopeless(row, column, plan):
        other = minimum_degree()
        if _efforts(other).sum() + _COPY * other.size < _efforts(plan).sum():
            # CHOLMOD cannot be interrupted, and would need three times the memory.
            return other, "cholmod" if other.operations.sum() < _HUGE else "native"
    return plan, "native"


def _hubs_last(row: Ints, column: Ints, plan: Elimination) -> Elimination:
    """The plan, or one by rising degree if that is clearly better."""
    if plan.size < _SOME_FILL * row.size or (effort := _efforts(plan).sum()) < _SMALL:
        return plan
    size = plan.order.size
    degrees = np.bincount(row, minlength=size) + np.bincount(column, minlength=size)
    other = eliminate(row, column, np.argsort(degrees, kind="stable").astype(np.uint32))
    return other if _CLEAR_GAIN * _efforts(other).sum() < effort else plan


def _is_hopeless(row: Ints, column: Ints, plan: Elimination) -> bool:
    """Whether a dense block that no order can break up is too large for the memory."""
    if _BYTES_PER_VALUE * plan.size < max(ALWAYS_FITS, limit := memory_limit()):
        return False
    widest = plan.widths.argmax()
    dense = plan.order[plan.first[widest] : plan.first[widest + 1]]
    width = _LEAST_SHARE * np.count_nonzero(inseparable(row, column, plan.order.size)[dense])
    return bool(_BYTES_PER_VALUE * width**2 > limit)


def _efforts(plan: Elimination) -> Floats:
    return plan.operations * np.where(plan.widths > 1, 1, _SPARSE_OPERATION)


def _order_may_matter(plan: Elimination) -> bool:
    """Whether much of the effort goes into fill that another order might avoid.

    The columns that nothing updates make about the same fill in any order. Where that covers a
    dense block which is most of the effort, as with fully crossed factors, little can be gained.
    """
    efforts = _efforts(plan)
    if efforts.sum() < _SMALL:
        return False
    updated = np.bincount(plan.parent, minlength=plan.parent.size + 1)[plan.first[:-1]] > 0
    avoidable, largest = efforts[updated].sum(), efforts.argmax()
    if avoidable < max(_SMALL, efforts.sum() / 2):
        return False
    covered = (plan.heights[~updated].astype(float) ** 2).sum() > plan.widths[largest] ** 2
    return bool(avoidable > _HUGE or not (covered and efforts[largest] > avoidable / 2))
