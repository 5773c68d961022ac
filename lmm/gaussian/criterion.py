"""The profiled REML and ML criteria of a linear mixed model, and their exact gradient.

With t the penalised sum of squares, and nu = n - p for REML or n for ML, the criterion is

    log|K + I| + nu log t        (+ log|X' V^-1 X| for REML)

up to a constant (Bates et al. 2015). It needs only cross-products, so nothing here depends on n.
"""

import math
from typing import NamedTuple

import numpy as np

from lmm.engine.factor.numeric import invert, refactor, slack, solve, solve_rows
from lmm.engine.factor.panels import Factor
from lmm.engine.optimise.point import Point, fill_root
from lmm.engine.optimise.score import EPSILON, ROUNDING, Score, rescale
from lmm.engine.problem import CrossProducts
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.derivatives import add_forms, perturb, shrinkage
from lmm.engine.random.products import (
    add_product,
    scale_effects,
    scale_entries,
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
    back_substitute,
    cholesky,
    dot,
    fill,
    substitute_rows,
    subtract_products,
)
from lmm.runtime.progress import beat


@by_reference
class Profile(NamedTuple):
    """The cross-products of [Z X y], and what one evaluation leaves behind."""

    ZtZ: Floats
    ZtXy: Floats  # one row for each column of [X y]
    XytXy: Floats
    nu: float
    reml: bool
    schur: Floats  # the Cholesky factor of [X y]' V^-1 [X y]
    F: Floats  # the rows of (S U'X R_X^-1)', then u
    beta: Floats
    entries: Floats
    work: Floats  # two or more vectors of length q


@kernel
def evaluate(
    blocks: Blocks,
    factor: Factor,
    data: Profile,
    point: Point,
    root: Floats,
    score: Score,
    scoring: bool,
) -> tuple[float, float]:
    """The criterion and its rounding error. Fills the score, with its information if `scoring`."""
    p = data.beta.size
    fill_root(point, root)
    scale_entries(blocks, root, data.ZtZ, data.entries, factor.K)
    value = refactor(factor)
    if not _eliminate(blocks, factor, data, root):
        return math.nan, 0.0
    t, u = data.schur[p, p] ** 2, data.F[p]
    cancelled = data.XytXy[p, p]  # t is what remains of these sums of squares
    for c in range(p):
        cancelled += data.beta[c] ** 2 * data.XytXy[c, c]
    noise = ROUNDING * (abs(value) + data.nu * (abs(math.log(t)) + cancelled / t))
    value += data.nu * math.log(t)

    value += invert(factor)
    noise += slack(factor) + EPSILON * shrinkage(
        blocks, point, factor, data.entries, data.work[0], score.trace
    )
    assign(score.expected, 1.0, score.trace)
    if data.reml:
        for c in range(p):
            value += 2 * math.log(data.schur[c, c])
            noise += ROUNDING * data.XytXy[c, c] / data.schur[c, c] ** 2
            add_forms(blocks, point, -1.0, data.F[c], data.F[c], score.expected)
    fill(score.observed, 0.0)
    add_forms(blocks, point, data.nu / t, u, u, score.observed)
    assign(score.gradient, 1.0, score.expected)
    add(score.gradient, -1.0, score.observed)
    if scoring:
        _average_information(blocks, point, factor, data, score.information)
    rescale(blocks.coordinates, blocks.start, point, score, scoring)
    return value, noise


@routine
def _eliminate(blocks: Blocks, factor: Factor, data: Profile, root: Floats) -> bool:
    """Solve the penalised least-squares problem. False if rounding has left nothing to fit."""
    F, schur, p = data.F, data.schur, data.beta.size
    for c in range(p + 1):
        scale_effects(blocks, root, data.ZtXy[c], F[c])
        assign(schur[c], 1.0, data.XytXy[c])
    solve_rows(factor, F)
    for first in range(0, p + 1, ROWS_IN_A_PRODUCT):
        some = data.work[: min(ROWS_IN_A_PRODUCT, p + 1 - first)]
        for c in range(some.shape[0]):
            scale_effects(blocks, root, data.ZtXy[first + c], some[c])
        subtract_products(schur, first, some, F)
    if not cholesky(schur, p + 1):
        return False
    substitute_rows(schur, F)
    assign(F[p], schur[p, p], F[p])
    assign(data.beta, 1.0, schur[p])
    back_substitute(schur, data.beta)
    return True


@routine
def _average_information(
    blocks: Blocks, point: Point, factor: Factor, data: Profile, H: Floats
) -> None:
    """(nu / t) (e' W_j A W_k e - s_j s_k / t), after Gilmour, Thompson and Cullis (1995)."""
    p, x, y = data.beta.size, data.work[0], data.work[1]
    t, u = data.schur[p, p] ** 2, data.F[p]
    for j in range(H.shape[0]):
        perturb(blocks, point, j, u, x)
        solve(factor, x)
        symmetric_product(blocks, factor.K, x, y)
        perturb(blocks, point, j, u, x)
        for c in range(p + 1):
            add(y, -dot(data.F[c], x) / (t if c == p else 1.0), data.F[c])
        fill(H[j], 0.0)
        add_forms(blocks, point, data.nu / t, u, y, H[j])


def new_profile(products: CrossProducts, Zty: Floats, yty: float, nu: int, reml: bool) -> Profile:
    """Border the cross-products with a response that is orthogonal to X, and add work space."""
    ZtZ, ZtX, XtX = products
    p, q = ZtX.shape
    ZtXy, XytXy = np.empty((p + 1, q)), np.zeros((p + 1, p + 1))
    ZtXy[:p], ZtXy[p], XytXy[:p, :p], XytXy[p, p] = ZtX, Zty, XtX, yty
    work = (np.zeros_like(XytXy), np.empty_like(ZtXy), np.empty(p), np.empty_like(ZtZ))
    vectors = np.empty((min(p + 2, ROWS_IN_A_PRODUCT), q))
    return Profile(ZtZ, ZtXy, XytXy, float(nu), reml, *work, vectors)


class ProfiledObjective:
    """The criterion with its work space. `solution` and t belong to its latest call."""

    def __init__(
        self,
        random: Structure,
        products: CrossProducts,
        response: Floats,
        weights: Floats,
        *,
        nu: int,
        reml: bool,
        native: bool,
    ) -> None:
        """The response must be orthogonal to X."""
        Zty, k = np.empty(random.size), max(random.blocks.dimension, default=1)
        transposed_product(random.blocks, random.values, weights * response, Zty)
        self._data = new_profile(products, Zty, float(weights @ response**2), nu, reml)
        self._factor, self.engine = random.symbolic.allocate(native=native)
        self._random, self._root = random, np.empty((len(random.transforms), k, k))

    def criterion(
        self, point: Point, score: Score, scoring: bool, distance: float
    ) -> tuple[float, float]:
        """The value, less constants, and its error."""
        beat(1)
        blocks = self._random.blocks
        return evaluate(blocks, self._factor, self._data, point, self._root, score, scoring)

    def rough_variances(self) -> Floats:
        """Each term's relative variance by a one-way analysis of variance, as if it were alone."""
        blocks, data = self._random.blocks, self._data
        own = slice(0, blocks.pairs[blocks.dimension.size - 1, 3])
        counts = data.ZtZ[own][blocks.row[own] == blocks.column[own]]
        explained = data.ZtXy[-1] ** 2 / np.where(counts > 0, counts, np.inf)
        between, rows = (np.add.reduceat(x, blocks.start[:-1]) for x in (explained, counts))
        effects, total = np.diff(blocks.start), data.XytXy[-1, -1]
        within = max(total - between.max(), total / 100) / max(data.nu - effects.max(), 1)
        return np.asarray(np.clip((between / within - effects) / rows, 0.1 * effects / rows, 100))

    def solution(self) -> tuple[Floats, Floats, Floats]:
        """beta, u, and Z Lambda u."""
        blocks, values = self._random.blocks, self._random.values
        u, b, Zb = self._data.F[-1].copy(), np.empty(self._random.size), np.zeros(values.shape[1])
        scale_effects(blocks, self._root.transpose(0, 2, 1).copy(), u, b)
        add_product(blocks, values, b, Zb)
        return self._data.beta.copy(), u, Zb

    def posterior(self) -> Posterior:
        """The modes and their covariance, in arrays of their own."""
        data = self._data
        u = data.F[-1] * (data.nu / self.sum_of_squares()) ** 0.5
        return Posterior(u, data.entries.copy(), data.nu, data.reml)

    def sum_of_squares(self) -> float:
        """t, the penalised sum of squares."""
        return float(self._data.schur[-1, -1] ** 2)

    def sum_of_squares_gradient(self, point: Point) -> Floats:
        """The gradient of t, in the coordinates of the score."""
        blocks, u = self._random.blocks, self._data.F[-1]
        gradient = np.zeros(len(blocks.coordinates))
        add_forms(blocks, point, -1.0, u, u, gradient)
        return gradient / self._random.space.lengths(point)
