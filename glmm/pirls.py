"""The conditional modes, by penalised iteratively reweighted least squares (PIRLS)."""

import math
from typing import NamedTuple

from glmm.rows import Rows, update_rows
from lmm.arrays import Floats
from lmm.compiled import by_reference, routine
from lmm.compiled.vectors import add, assign, dot
from lmm.factor.numeric import refactor, solve
from lmm.factor.panels import Factor
from lmm.profiled import ROUNDING
from lmm.random.blocks import Blocks
from lmm.random.products import add_product, cross_product, transposed_product

# From far above, Newton's method lowers a log-mean by only one in a step.
_MAX_STEPS = 200


@by_reference
class Modes(NamedTuple):
    """The state of PIRLS for eta = fixed + U u."""

    U: Floats
    fixed: Floats
    u: Floats
    step: Floats
    slope: Floats


@routine
def find_modes(
    blocks: Blocks, factor: Factor, rows: Rows, modes: Modes, tolerance: float
) -> tuple[float, float]:
    """Minimise deviance + u'u by Newton's method with step halving, starting from `modes.u`.

    Stops when the next step promises less than `tolerance`, and returns the Laplace deviance and
    that promise. The rows and the factor are left at u, with the step not yet taken.
    """
    U, u, step, slope = modes.U, modes.u, modes.step, modes.slope
    best = math.inf
    for _ in range(_MAX_STEPS):
        assign(rows.eta, 1.0, modes.fixed)
        add_product(blocks, U, u, rows.eta)
        penalised = update_rows(rows) + dot(u, u)
        if best < math.inf and not penalised <= best + ROUNDING * (abs(best) + rows.y.size):
            assign(step, 0.5, step)
            add(u, -1.0, step)
            continue
        cross_product(blocks, U, rows.w, factor.K)
        log_determinant = refactor(factor)
        if not abs(penalised + log_determinant) < math.inf:
            break
        best = penalised
        transposed_product(blocks, U, rows.r, slope)
        add(slope, -1.0, u)
        assign(step, 1.0, slope)
        solve(factor, step)
        promise = dot(slope, step)
        if promise <= tolerance:
            return penalised + log_determinant, promise
        add(u, 1.0, step)
    return math.nan, 0.0
