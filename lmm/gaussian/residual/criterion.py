"""The profiled criterion under a residual covariance R(phi), and its exact gradient.

It is log|R| plus the criterion of `lmm.gaussian.criterion` on the cross-products under R^-1. With
r the residuals and M M' the covariance of the errors of the fitted values, its derivative is

    d log|R| + sum(G * dR^-1)        G = M M' + (nu / t) r r'

where M M' = U S U', plus f f' for REML, with f = (X - U S U'R^-1 X) R_X^-1. Only the entries of G
at those of R^-1 are formed. All vectors here are sorted and divided by the rows' deviations, so
that their covariance is the correlation matrix C.
"""

import math
from typing import NamedTuple

import numpy as np

from lmm.engine.factor.numeric import solve_rows
from lmm.engine.optimise.point import Point
from lmm.engine.optimise.score import EPSILON, Score, rescale
from lmm.engine.problem import CrossProducts
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.derivatives import perturb
from lmm.engine.random.products import add_product, scale_values, transposed_product
from lmm.engine.random.structure import Structure
from lmm.gaussian.criterion import Profile, ProfiledObjective
from lmm.gaussian.residual.correlations import Dense
from lmm.gaussian.residual.covariance import Covariance, Residuals
from lmm.gaussian.residual.meetings import add_forms_on_band, fold, weighted_products
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import kernel
from lmm.runtime.compiled.dense import assign, substitute_rows

# These keep the information invertible where a parameter has no effect to first order.
_RIDGE, _LEAST = 1e-7, 1e-10


class Sorted(NamedTuple):
    """The columns of a design in the order of its residuals, one to a row."""

    blocks: Blocks
    meetings: Ints
    Z: Floats
    X: Floats


class ResidualObjective(ProfiledObjective):
    """The criterion, whose free parameters are phi. All else belongs to its latest call."""

    R: Covariance
    e: Floats
    """C^-1 r."""

    def __init__(
        self,
        random: Structure,
        residuals: Residuals,
        columns: Sorted,
        response: Floats,
        *,
        nu: int,
        reml: bool,
        native: bool,
    ) -> None:
        p, options = len(columns.X), {"reml": reml, "native": native}
        room = np.zeros(random.blocks.row.size), np.zeros((p, random.size)), np.zeros((p, p))
        super().__init__(random, CrossProducts(*room), response, 0 * response, nu=nu, **options)
        self._residuals, self._columns = residuals, columns
        self._Xy = np.vstack([columns.X, response[residuals.order]])
        self._band, self._N = residuals.arrangement.band, np.empty_like(self._Xy)
        self._Z, self._U = np.empty_like(columns.Z), np.empty_like(columns.Z)

    @property
    def r(self) -> Floats:
        """The residuals."""
        return np.asarray(self._N[-1])

    def weigh(self, phi: Floats) -> bool:
        """Reduce the rows to their cross-products under R^-1. False if there is no such R."""
        if (R := self._residuals.at(phi)) is None:
            return False
        self.R, data, (blocks, meetings, Z, _) = R, self._data, self._columns
        np.multiply(Z, R.scales, out=self._Z)
        weighted = R.C.solve(np.multiply(self._Xy, R.scales, out=self._N))
        np.matmul(self._N, weighted.T, out=data.XytXy)
        weighted_products(blocks, meetings, self._band, R.C.inverse, self._Z, data.ZtZ)
        _with_effects(blocks, self._Z, weighted, data.ZtXy)
        return True

    def held_at(self, phi: Floats) -> ProfiledObjective:
        """The criterion at one phi, less log|R|. It shares the work space, until the next call."""
        self.weigh(phi)
        held = object.__new__(ProfiledObjective)
        vars(held).update(vars(self))
        return held

    def products(self) -> CrossProducts:
        """The cross-products of Z and X."""
        data = self._data
        return CrossProducts(data.ZtZ.copy(), data.ZtXy[:-1].copy(), data.XytXy[:-1, :-1].copy())

    @np.errstate(all="ignore")
    def criterion(
        self, point: Point, score: Score, scoring: bool, distance: float
    ) -> tuple[float, float]:
        """The value, less constants, and its error."""
        if not self.weigh(point.free):
            return math.nan, 0.0
        data, R, m = self._data, self.R, score.trace.size
        inflation = R.C.inverse[self._band.diagonal()]
        rounded = float(inflation @ self._N[-1] ** 2)
        own = score._replace(gradient=score.gradient[:m])
        value, noise = super().criterion(point, own, False, distance)
        if math.isnan(value):
            return math.nan, 0.0
        _take_out_fit(self._columns.blocks, self._root, data, self._Z, self._U, self._N)
        self.e, scale = R.C.solve(self._N[-1:])[0], data.nu / self.sum_of_squares()

        weights = np.append(np.ones(data.beta.size * data.reml), scale)
        score.gradient[m:] = self._slopes(self._N[-weights.size :], weights, modes=m > 0)
        if scoring:
            self._fill_information(point, score)
        noise += 10 * EPSILON * (abs(R.log_determinant) + inflation.sum() + scale * rounded)
        return value + R.log_determinant, noise

    def _slopes(self, N: Floats, weights: Floats, *, modes: bool) -> Floats:
        """The gradient in phi, for G = N' diag(weights) N, plus U S U' for the `modes`.

        D is centred, so log|S| does not change.
        """
        C = self.R.C
        if isinstance(C, Dense) and C.arrangement.is_large and not modes:
            solved = C.solve(N)
            in_values = C.gradient(self._fold(solved, weights, modes=False)[0], solved=True)
            sums = 2 * weights @ (N * solved)
        else:
            table, sums = self._fold(N, weights, modes=modes)
            in_values = C.gradient(table)
        return np.append(self.R.jacobian @ in_values, -self._residuals.D @ sums)

    def _fold(self, N: Floats, weights: Floats, *, modes: bool) -> tuple[Floats, Floats]:
        """That G as a table, and the row sums of (G + G') * C^-1."""
        (blocks, meetings, _, _), band, inverse = self._columns, self._band, self.R.C.inverse
        G, table, sums = np.zeros(band.start[-1]), np.empty_like(inverse), np.empty(N.shape[1])
        if modes:
            add_forms_on_band(blocks, meetings, band, self._data.entries, self._U, G)
        fold(band, inverse, N, weights, G, table, sums)
        return table, sums

    def sum_of_squares_gradient(self, point: Point) -> Floats:
        with_r, without = (
            self._slopes(self._N[-1:], np.full(1, w), modes=False) for w in (1.0, 0.0)
        )
        return np.append(super().sum_of_squares_gradient(point), with_r - without)

    def leverages(self) -> Floats:
        """The diagonal of the hat matrix."""
        return np.asarray(self._fold(self._N[:-1], np.ones(len(self._N) - 1), modes=True)[1] / 2)

    def fixed_covariance(self) -> Floats:
        """sigma^2 (X'V^-1 X)^-1, with sigma^2 = t / nu."""
        inverse = np.linalg.inv(np.tril(self._data.schur[:-1, :-1]))
        return np.asarray(inverse.T @ inverse * (self.sum_of_squares() / self._data.nu))

    def error_variances(self, X: Floats, U: Floats) -> Floats:
        """Those of X beta + U u, for the whitened beta."""
        data = self._data
        solve_rows(self._factor, solved := U.copy())
        rest = np.linalg.solve(np.tril(data.schur[:-1, :-1]), X.T) - data.F[:-1] @ U.T
        relative = (U * solved).sum(axis=1) + (rest**2).sum(axis=0)
        return np.asarray(relative * self.sum_of_squares() / data.nu)

    def gram(self, point: Point) -> tuple[Floats, Floats, Floats]:
        """With v_j = V_j e: the matrices v'A v and v'C^-1 v, and v'e.

        j runs over the covariances, along Lambda E_j Lambda', over phi, and last over the
        residuals' own variance, whose V_j is C.
        """
        blocks, (_, C, _, jacobian, _), D = self._columns.blocks, self.R, self._residuals.D
        u, e = self._data.F[-1], self.e[None]
        of_effects = np.zeros((len(blocks.coordinates), e.size))
        _directions(blocks, point, self._U, u, np.empty_like(u), of_effects)
        of_law = (C.changed(change, e) for change in jacobian)
        v = np.vstack([of_effects, *of_law, D * self.r + C.times(D * e), self.r])
        weighted, Utv = C.solve(v), np.empty((len(v), u.size))
        _with_effects(blocks, self._U, weighted, Utv)
        solve_rows(self._factor, solved := Utv.copy())
        whole, fixed = v @ weighted.T, weighted @ self._N[:-1].T
        return whole - Utv @ solved.T - fixed @ fixed.T, whole, v @ self.e

    def information(self, point: Point) -> Floats:
        """The average information of Gilmour, Thompson and Cullis (1995), with sigma profiled."""
        (gram, _, s), t = self.gram(point), self.sum_of_squares()
        return np.asarray(self._data.nu / t * (gram - np.outer(s, s) / t)[:-1, :-1])

    def _fill_information(self, point: Point, score: Score) -> None:
        """A steep slope adds to a parameter's information, so that its step stays within reach."""
        H, own = score.information, np.arange(score.trace.size, score.gradient.size)
        H[:] = self.information(point)
        damping = np.abs(score.gradient[own]) / self._residuals.reach(point.free)
        H[own, own] = np.abs(H[own, own]) * (1 + _RIDGE) + damping + _LEAST
        _rescale(self._random.blocks, point, score._replace(gradient=np.zeros(len(H))))


@kernel
def _with_effects(blocks: Blocks, Z: Floats, x: Floats, out: Floats) -> None:
    """Z'x, for each row of x."""
    for c in range(x.shape[0]):
        transposed_product(blocks, Z, x[c], out[c])


@kernel
def _take_out_fit(
    blocks: Blocks, root: Floats, data: Profile, Z: Floats, U: Floats, N: Floats
) -> None:
    """Fill U = Z Lambda, and turn the rows [X y] into [f r]."""
    p = data.beta.size
    scale_values(blocks, root, Z, U)
    substitute_rows(data.schur, N)
    assign(N[p], data.schur[p, p], N[p])
    for c in range(p + 1):
        assign(data.work[1], -1.0, data.F[c])
        add_product(blocks, U, data.work[1], N[c])


@kernel
def _directions(
    blocks: Blocks, point: Point, U: Floats, u: Floats, work: Floats, out: Floats
) -> None:
    """Add U E_j u to each row j."""
    for j in range(out.shape[0]):
        perturb(blocks, point, j, u, work)
        add_product(blocks, U, work, out[j])


@kernel
def _rescale(blocks: Blocks, point: Point, score: Score) -> None:
    rescale(blocks.coordinates, blocks.start, point, score, True)
