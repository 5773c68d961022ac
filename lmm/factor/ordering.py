"""The order of elimination, and with it the choice of back end.

The native order takes the terms with most levels first. That has no fill for one factor or nested
ones, and ends in one dense block for crossed ones. Partly crossed factors need a better order.
"""

import numpy as np

from lmm.arrays import Floats, Ints
from lmm.factor import cholmod
from lmm.factor.pattern import Elimination, eliminate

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


def choose_order(row: Ints, column: Ints, size: int, backend: str) -> tuple[Elimination, str]:
    """The plan of the factorisation, and the back end that will carry it out."""

    def minimum_degree() -> Elimination:
        return eliminate(row, column, cholmod.fill_reducing_order(row, column, size))

    if backend == "cholmod" and size:
        return minimum_degree(), backend
    plan = eliminate(row, column, np.arange(size, dtype=np.uint32))
    if backend == "cholmod" or not _order_may_matter(plan):
        return plan, backend.replace("auto", "native")

    may_reorder = backend == "auto" and cholmod.library() is not None
    if not may_reorder or plan.size < _HEAVY_FILL * row.size:
        # A postorder has the same fill, but brings the levels of separate clusters together.
        gathered = eliminate(row, column, plan.order[plan.postorder])
        plan = min(plan, gathered, key=lambda candidate: _efforts(candidate).sum())
    if may_reorder and _order_may_matter(plan):
        other = minimum_degree()
        if _efforts(other).sum() + _COPY * other.size < _efforts(plan).sum():
            return other, "cholmod"
    return plan, "native"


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
