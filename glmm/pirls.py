"""The conditional modes, by penalised iteratively reweighted least squares (PIRLS)."""

import math
from typing import NamedTuple

from glmm.families.likelihood import Rows, update_rows
from lmm.engine.factor.numeric import refactor, solve
from lmm.engine.factor.panels import Factor
from lmm.engine.optimise.score import ROUNDING
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.products import add_product, cross_product, transposed_product
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import by_reference, routine
from lmm.runtime.compiled.dense import add, assign, dot

# From far above, Newton's method lowers a log-mean by only one in a step.
_MAX_STEPS = 200

# A promise this small that does not fall is the rounding of eta, times huge weights.
_STALLED = 1e-10

# A start outside a link's domain is pulled this far inside, in the unit of eta, this many times.
_INSIDE, _PULLS = 0.1, 8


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
    that promise. The rows and the factor are left at u, with the step not yet taken. Where negative
    weights leave no minimum to aim at, a step is taken under their absolute values.
    """
    U, u, step, slope = modes.U, modes.u, modes.step, modes.slope
    best = promise = math.inf
    for count in range(_MAX_STEPS):
        assign(rows.eta, 1.0, modes.fixed)
        add_product(blocks, U, u, rows.eta)
        penalised = update_rows(rows) + dot(u, u)
        if best < math.inf and not penalised <= best + ROUNDING * (abs(best) + rows.y.size):
            assign(step, 0.5, step)
            add(u, -1.0, step)
            continue
        is_inside = abs(penalised) < math.inf
        if not (is_inside or (count < _PULLS and _pull_inside(rows))):
            break
        cross_product(blocks, U, rows.w, factor.K)
        log_determinant = refactor(factor)
        is_convex = abs(log_determinant) < math.inf
        if not is_convex:
            absolute_values(rows.w, rows.w)
            cross_product(blocks, U, rows.w, factor.K)
            if not abs(refactor(factor)) < math.inf:
                break
        best = penalised if is_inside else best
        transposed_product(blocks, U, rows.r, slope)
        add(slope, -1.0, u)
        assign(step, 1.0, slope)
        solve(factor, step)
        earlier, promise = promise, dot(slope, step)
        if is_inside and is_convex and (promise <= tolerance or earlier <= promise <= _STALLED):
            return penalised + log_determinant, promise
        add(u, 1.0, step)
    return math.nan, 0.0


@routine
def absolute_values(w: Floats, out: Floats) -> bool:
    """Fill in those of the weights, and say whether any was negative."""
    signed = False
    for i in range(w.size):
        signed |= w[i] < 0
        out[i] = abs(w[i])
    return signed


@routine
def _pull_inside(rows: Rows) -> bool:
    """Give each row outside the link's domain a stiff spring into it. False if there is none."""
    target, pulled = _INSIDE * (rows.unit if rows.likelihood.power else -1.0), False
    for i in range(rows.y.size if rows.likelihood.link.is_set else 0):
        if math.isnan(rows.r[i]):
            rows.w[i], pulled = 1 / (_INSIDE * target) ** 2, True
            rows.r[i] = rows.w[i] * (target - rows.eta[i])
    return pulled
