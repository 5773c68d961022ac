"""The profiled criterion of one response, as a function of the covariances."""

import numpy as np

from lmm.arrays import Floats
from lmm.equations import new_profile
from lmm.optimise.point import FLOOR, Point
from lmm.optimise.score import Score
from lmm.problem import CrossProducts
from lmm.profiled import evaluate
from lmm.random.derivatives import add_forms
from lmm.random.products import add_product, scale_effects, transposed_product
from lmm.random.structure import Structure
from lmm.rivals import Posterior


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
        self._factor, self._engine = random.symbolic.allocate(native=native)
        self._random, self._root = random, np.empty((len(random.transforms), k, k))

    def criterion(
        self, point: Point, score: Score, scoring: bool, distance: float
    ) -> tuple[float, float]:
        """The value, less constants, and its error."""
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
        term, a, b = blocks.coordinates.T
        gradient, deviations = np.zeros(term.size), np.maximum(np.sqrt(point.variance), FLOOR)
        add_forms(blocks, -1.0, u, u, gradient)
        return np.asarray(gradient / (deviations[term, a] * deviations[term, b]))
