"""The Laplace deviance of one response, as a function of all the parameters."""

import math

import numpy as np

from glmm.families import LaplaceFamily
from glmm.laplace import Laplace, evaluate
from glmm.pirls import Modes
from glmm.rows import Rows
from lmm.arrays import Floats
from lmm.family import Observed
from lmm.optimise.point import Point
from lmm.optimise.score import Score
from lmm.random.products import add_product, row_forms
from lmm.random.structure import Structure
from lmm.rivals import Posterior

# The log of a dispersion beyond this is a trial step gone astray, and its square would overflow.
_WILD = 100.0


class LaplaceObjective:
    """The criterion with its work space. The other methods describe its latest call.

    A point's free parameters are the whitened beta, then the log of any dispersion.
    """

    def __init__(
        self,
        family: LaplaceFamily,
        random: Structure,
        observed: Observed,
        X: Floats,
        offset: Floats,
        *,
        native: bool,
    ) -> None:
        self._family, self._observed = family, observed
        (p, n), q, k = X.shape, random.size, max(random.blocks.dimension, default=1)
        factor, self._engine = random.symbolic.allocate(native=native)
        y, weights, offset = np.array([*observed, offset])
        rows = Rows(family.links[family.link], np.ones(1), y, weights, *np.zeros((4, n)))
        modes = Modes(np.empty_like(random.values), np.empty(n), *np.zeros((3, q)))
        root, turned = np.empty((2, len(random.transforms), k, k))
        design = (random.blocks, factor, rows, modes, X, random.values, offset)
        work = (np.zeros(q), np.empty_like(factor.K), np.empty((2, n)), np.empty((2 + p, q)))
        self.model = Laplace(*design, root, turned, *work)

    def criterion(
        self, point: Point, score: Score, scoring: bool, distance: float
    ) -> tuple[float, float]:
        """The value, less constants, and its error.

        A dispersion moves the deviance itself, the weights W, and through the scores r the modes.
        """
        if not self._family.dispersions:
            return evaluate(self.model, point, score, scoring, distance)
        if not abs(point.free[-1]) < _WILD:
            return math.nan, 0.0
        self.model.rows.dispersion[0] = dispersion = math.exp(point.free[-1])
        value, noise = evaluate(self.model, point, score, scoring, distance)
        if math.isnan(value):
            return value, noise
        with np.errstate(over="ignore", invalid="ignore"):
            by = self._family.dispersion_slopes(self._observed, self.linear_predictor(), dispersion)
            slope = by.deviance + self.leverage_forms() @ by.w + self.determinant_slope() @ by.r
        score.gradient[-1] = slope
        if scoring:  # adding the slope keeps a step within one unit
            score.information[-1, -1] = by.information + abs(slope)
        return value + by.rest, noise

    def posterior(self) -> Posterior:
        """The modes and their covariance, in arrays of their own."""
        return Posterior(self.model.modes.u.copy(), self.model.entries.copy(), math.inf, reml=False)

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
