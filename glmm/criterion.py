"""The Laplace deviance over the covariances and beta together, and its exact gradient.

With U = Z Lambda, S = (U'WU + I)^-1, h_i = U_i S U_i', c = h dw/deta and a = S U'c,

    f = deviance + u'u - log|S|
    df/dbeta = X'(c - 2r - W U a)        df/dpsi_j = tr(E_j (I - S)) - u' E_j (u - a)

The terms in c and a carry the change of the weights W through eta and through the modes u.
"""

import math
from typing import NamedTuple

import numpy as np

from glmm.families.likelihood import DISPERSION, Rows, entry, normaliser_of, slopes_of
from glmm.pirls import Modes, absolute_values, find_modes
from glmm.quadrature import Quadrature, correct_level, new_quadrature
from glmm.sides import RIDGE, SideColumns, add_penalty, set_sides
from lmm.engine.factor.numeric import invert, refactor, slack, solve, solve_rows
from lmm.engine.factor.panels import Factor
from lmm.engine.fixed import (
    Columns,
    FixedColumns,
    add_fixed,
    fixed_products,
    gram,
    mix_square,
    with_effects,
)
from lmm.engine.optimise.point import FLOOR, Point, fill_root
from lmm.engine.optimise.score import BATCH, EPSILON, ROUNDING, Score, rescale
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.derivatives import add_forms, perturb, shrinkage
from lmm.engine.random.products import (
    add_product,
    cross_product,
    row_forms,
    scale_effects,
    scale_values,
    symmetric_product,
    transposed_product,
)
from lmm.engine.random.structure import Structure
from lmm.engine.rivals.levels import Posterior
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import by_reference, kernel, routine
from lmm.runtime.compiled.dense import (
    ROWS_IN_A_PRODUCT,
    add,
    assign,
    dot,
    fill,
    mirror,
    subtract_products,
)
from lmm.runtime.progress import beat


@by_reference
class Laplace(NamedTuple):
    """A model's whitened design and the work space of its criterion. One thread's own."""

    blocks: Blocks
    factor: Factor
    rows: Rows
    modes: Modes
    sides: SideColumns
    rule: Quadrature
    X: Columns
    Z: Floats
    offset: Floats
    root: Floats
    turned: Floats  # room for its transpose, or its inverse's
    b: Floats  # Lambda u at the latest modes, from which the next PIRLS starts
    entries: Floats
    per_row: Floats  # two vectors of length n, and two more if there are sides
    per_effect: Floats  # two or more vectors of length q
    UtWX: Floats  # one row for each column of X
    schur: Floats  # X'V^-1 X
    work: Floats  # for products with X


@kernel
def evaluate(
    model: Laplace, point: Point, score: Score, scoring: bool, distance: float
) -> tuple[float, float]:
    """The deviance, less constants, and its error. Fills the score, and leaves the modes in u.

    `distance` is the Newton decrement of the step that led here. The modes are found to a small
    share of it, and their last step is applied to the result to first order.
    """
    blocks, factor, rows, modes = model.blocks, model.factor, model.rows, model.modes
    if not set_sides(model.sides, point.free, rows):
        return math.nan, 0.0
    _set_point(model, point)
    tolerance = min(max(1e-4 * distance, 1e-19), 1e-10 if model.rule.nodes.size else 1e-3)
    value, promise = find_modes(blocks, factor, rows, modes, tolerance)
    u, a, c, Ua = modes.u, model.per_effect[0], model.per_row[0], model.per_row[1]
    if math.isnan(value):
        fill(model.b, 0.0)
        return value, 0.0
    add(u, 1.0, modes.step)
    _keep_effects(model)

    value += invert(factor)
    noise = promise + slack(factor)
    noise += EPSILON * shrinkage(blocks, point, factor, model.entries, a, score.trace)
    row_forms(blocks, modes.U, model.entries, c)
    for i in range(c.size):
        c[i] *= rows.dw[i]
    transposed_product(blocks, modes.U, c, a)
    value += dot(a, modes.step) - promise
    solve(factor, a)

    m = score.trace.size
    fill(score.observed, 0.0)
    add_forms(blocks, point, 1.0, u, u, score.observed)
    for j in range(m):
        score.gradient[j] = score.trace[j] - score.observed[j]
        score.expected[j] = score.trace[j] = abs(score.trace[j])  # only weights below 0 matter
    add_forms(blocks, point, 1.0, u, a, score.gradient)

    add(a, -2.0, modes.step)
    fill(Ua, 0.0)
    add_product(blocks, modes.U, a, Ua)
    for i in range(c.size):
        c[i] -= 2 * rows.r[i] + rows.w[i] * Ua[i]
    if model.rule.nodes.size:
        value += _add_quadrature(model, score)
        add(c, 1.0, model.rule.slopes[0])
    fixed_products(model.X, c, score.gradient[m:], model.work)

    if scoring:
        _working_information(model, point, score.information, m)
    rescale(blocks.coordinates, blocks.start, point, score, scoring)
    rest = _add_sides(model, point, score, scoring) if model.sides.present.size else 0.0
    return value + rest, ROUNDING * (abs(value) + abs(rest) + c.size) + noise


@routine
def _add_quadrature(model: Laplace, score: Score) -> float:
    """Correct the variance's derivative, and return what quadrature adds to the deviance."""
    rule, modes, total = model.rule, model.modes, 0.0
    for first in range(0, modes.u.size, BATCH):
        gains = slopes = 0.0
        for j in range(first, min(first + BATCH, modes.u.size)):
            gain, slope = correct_level(rule, model.rows, modes.fixed, modes.U[0], j, modes.u[j])
            gains, slopes = gains + gain, slopes + slope
        total += gains
        score.gradient[0] += slopes
    return total


@routine
def _add_sides(model: Laplace, point: Point, score: Score, scoring: bool) -> float:
    """Fill in the sides' derivatives, and return what they alone add to the deviance.

    The squares of the rows' scores stand in for the information. Adding the size of the gradient
    keeps a step within about one unit.
    """
    sides, slopes, squares = model.sides, model.per_row[2], model.per_row[3]
    H, first, rest = score.information, score.gradient.size - model.sides.kinds.size, 0.0
    row_forms(model.blocks, model.modes.U, model.entries, model.per_row[0])
    for side in sides.present:
        rest += _slopes_of_rows(model, side, slopes, squares)
        for j in range(sides.kinds.size):
            if sides.kinds[j] == side:
                score.gradient[first + j] = dot(sides.columns[j], slopes)
        for j in range(sides.kinds.size if scoring else 0):
            for i in range(slopes.size if sides.kinds[j] == side else 0):
                slopes[i] = squares[i] * sides.columns[j, i]
            for k in range(sides.kinds.size):
                if sides.kinds[j] == sides.kinds[k] == side:
                    H[first + j, first + k] = dot(sides.columns[k], slopes)
    rest += add_penalty(sides, point.free, score.gradient)
    for j in range(sides.kinds.size if scoring else 0):
        add(H[first + j, first:], 2.0, sides.spring[j])
        H[first + j, first + j] += abs(score.gradient[first + j]) + 2 * RIDGE
    return rest


@routine
def _slopes_of_rows(model: Laplace, side: int, slopes: Floats, squares: Floats) -> float:
    """The derivative in each row's side, and the sum of their normalisers.

    A side moves the deviance itself, the weights W, and through the scores r the modes. Equal
    normalisers are counted, since adding them up would be slow and lose digits.
    """
    rows, h, Ua = model.rows, model.per_row[0], model.per_row[1]
    predictor = rows.dispersion if side == DISPERSION else rows.zero
    by_y = rows.likelihood.normalises_y if side == DISPERSION else rows.likelihood.truncated
    total = batch = count = normaliser = slope = 0.0
    for i in range(h.size):
        y, weight = rows.y[i], rows.weights[i]
        if (
            i == 0
            or entry(predictor, i) != entry(predictor, i - 1)
            or (by_y and y != rows.y[i - 1])
        ):
            batch, count = batch + count * normaliser, 0.0
            normaliser, slope = normaliser_of(rows, i, y, side)
        if i % BATCH == 0:
            total, batch = total + batch, 0.0
        value, r, w = slopes_of(rows, i, y, rows.eta[i], side)
        count, value = count + weight, value + weight * slope
        slopes[i] = 2 * value + h[i] * w + Ua[i] * r
        squares[i] = 2 * value * value / weight if weight else 0.0
    if model.rule.nodes.size:
        add(slopes, 1.0, model.rule.slopes[1 + side])
    return float(2 * (total + batch + count * normaliser))


@routine
def _set_point(model: Laplace, point: Point) -> None:
    """Form U and X beta, and start u where it gives the latest effects b."""
    blocks, modes = model.blocks, model.modes
    fill_root(point, model.root)
    scale_values(blocks, model.root, model.Z, modes.U)
    assign(modes.fixed, 1.0, model.offset)
    add_fixed(model.X, point.free, modes.fixed, model.work)
    for t in range(model.root.shape[0]):
        for b in range(model.root.shape[1]):
            inverse = 1 / point.variance[t, b] if point.variance[t, b] > FLOOR**2 else 0.0
            for a in range(model.root.shape[1]):
                model.turned[t, a, b] = model.root[t, a, b] * inverse
    scale_effects(blocks, model.turned, model.b, modes.u)


@routine
def _keep_effects(model: Laplace) -> None:
    for t in range(model.root.shape[0]):
        for a in range(model.root.shape[1]):
            for b in range(model.root.shape[1]):
                model.turned[t, a, b] = model.root[t, b, a]
    scale_effects(model.blocks, model.turned, model.modes.u, model.b)


@routine
def _working_information(model: Laplace, point: Point, H: Floats, m: int) -> None:
    """The information of the working linear model: u'E_j (I - S) E_k u, and 2 X'V^-1 X.

    Its weights are the sizes of the rows' own, so that it is positive definite.
    """
    blocks, factor, u, w = model.blocks, model.factor, model.modes.u, model.per_row[0]
    signed = absolute_values(model.rows.w, w)
    if signed:
        cross_product(blocks, model.modes.U, w, factor.K)
        refactor(factor)
    x, y, UtWX, schur = model.per_effect[0], model.per_effect[1], model.UtWX, model.schur
    for j in range(H.shape[0]):
        fill(H[j], 0.0)
    for j in range(m):
        perturb(blocks, point, j, u, x)
        solve(factor, x)
        symmetric_product(blocks, factor.K, x, y)
        add_forms(blocks, point, 1.0, u, y, H[j])
    with_effects(model.X, blocks, model.modes.U, w, UtWX, model.work)
    gram(model.X, w, schur, model.work)
    p = schur.shape[0]
    for first in range(0, p, ROWS_IN_A_PRODUCT):
        some = model.per_effect[: min(ROWS_IN_A_PRODUCT, p - first)]
        for j in range(some.shape[0]):
            assign(some[j], 1.0, UtWX[first + j])
        solve_rows(factor, some)
        subtract_products(schur, first, some, UtWX)
    mirror(schur)
    mix_square(model.X, schur)
    for j in range(p):
        assign(H[m + j, m : m + p], 2.0, schur[j])
    if signed:
        cross_product(blocks, model.modes.U, model.rows.w, factor.K)
        refactor(factor)


@kernel
def widest_mode(model: Laplace) -> float:
    """The largest variance of a spherical effect. Only negative weights raise it above one.

    It grows without bound as a second mode appears, and the Laplace deviance falls without bound.
    """
    widest = 0.0
    for variance in model.entries:
        widest = max(widest, variance)
    return widest


class LaplaceObjective:
    """The criterion with its work space. The other methods describe its latest call.

    A point's free parameters are the whitened beta, then those of the sides.
    """

    def __init__(
        self,
        rows: Rows,
        sides: SideColumns,
        random: Structure,
        X: FixedColumns,
        offset: Floats,
        *,
        nagq: int,
        native: bool,
    ) -> None:
        (n, p), q, k = X.plain.shape, random.size, max(random.blocks.dimension, default=1)
        factor, self.engine = random.symbolic.allocate(native=native)
        modes = Modes(np.empty_like(random.values), np.empty(n), *np.zeros((3, q)))
        rule = new_quadrature(nagq, random.blocks, sides.present)
        root, turned = np.empty((2, len(random.transforms), k, k))
        design = (
            random.blocks,
            factor,
            rows,
            modes,
            sides,
            rule,
            X.held,
            random.values,
            np.array(offset),
        )
        work = (np.zeros(q), np.empty_like(factor.K), np.empty((4 if sides.present.size else 2, n)))
        vectors = np.empty((min(p + 2, ROWS_IN_A_PRODUCT), q))
        products = np.empty((p, q)), np.empty((p, p)), X.work_space()
        self.model = Laplace(*design, root, turned, *work, vectors, *products)

    def start_from(self, point: Point, u: Floats) -> None:
        """Let the next call begin at these modes."""
        scale_effects(self.model.blocks, point.root().transpose(0, 2, 1).copy(), u, self.model.b)

    def criterion(
        self, point: Point, score: Score, scoring: bool, distance: float
    ) -> tuple[float, float]:
        """The value, less constants, and its error."""
        beat(1)
        return evaluate(self.model, point, score, scoring, distance)

    def posterior(self) -> Posterior:
        """The modes and their covariance, in arrays of their own."""
        u, S = self.model.modes.u.copy(), self.model.entries.copy()
        return Posterior(u, S, math.inf, reml=False, concave=self.model.rows.w.min() >= 0)

    def linear_predictor(self) -> Floats:
        """eta at the modes."""
        return self._plus_product(self.model.modes.fixed, self.model.modes.u)

    def determinant_slope(self) -> Floats:
        """U a: the derivative of -log|S| in each row's score."""
        return self._plus_product(self.model.per_row[1], 2 * self.model.modes.step)

    def leverage_forms(self) -> Floats:
        """h, the variance of each row's random part."""
        model, h = self.model, np.empty_like(self.model.offset)
        row_forms(model.blocks, model.modes.U, model.entries, h)
        return h

    def _plus_product(self, base: Floats, x: Floats) -> Floats:
        total = base.copy()
        add_product(self.model.blocks, self.model.modes.U, x, total)
        return total
