"""The mixed-model equations at one point, factorised and partly inverted."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from lmm.engine.factor.iterative.plan import MOST_PROBES
from lmm.engine.factor.numeric import solve_rows
from lmm.engine.fixed import FixedColumns
from lmm.engine.optimise.point import Point
from lmm.engine.optimise.score import Score, empty_score
from lmm.engine.problem import CrossProducts, Fit
from lmm.engine.random.products import cross_product, scale_effects, transposed_product
from lmm.engine.random.structure import Structure
from lmm.gaussian.criterion import evaluate, new_profile
from lmm.runtime.arrays import Bools, Floats, Ints

_SOLVES_AT_A_TIME = 16

# No variance changes by more than this share with four times the probes, which leave half of that.
_SETTLED = 0.08


class Equations:
    """The inverse of [U X]'W[U X] + diag(I, 0), with U = Z Lambda. One thread's own.

    With S = (U'WU + I)^-1, R_X' R_X = X'V^-1 X and F = S U'WX R_X^-1, the block of the inverse
    that belongs to the random effects is S + F F'.
    """

    def __init__(
        self,
        random: Structure,
        products: CrossProducts,
        point: Point,
        *,
        native: bool = False,
    ) -> None:
        self.random, self.products, self.point = random, products, point
        self.factor, self.engine = random.symbolic.allocate(native=native)
        self.root = np.empty_like(point.basis)
        self._profile = new_profile(products, np.zeros(random.size), 1.0, 1, reml=False)
        self._score: Score = empty_score(len(random.blocks.coordinates), 0)
        evaluate(random.blocks, self.factor, self._profile, point, self.root, self._score, False)
        self.F: Floats = self._profile.F[:-1]
        """One row for each column of F."""

    @cached_property
    def _lower(self) -> Floats:
        return np.tril(self._profile.schur[:-1, :-1])

    def solve(self, x: Floats | Bools) -> Floats:
        """S x, for a vector or for each row."""
        out = np.array(x, float, order="C")
        solve_rows(self.factor, np.atleast_2d(out))
        return out

    def inverse_at(self, row: Ints, column: Ints) -> Floats:
        """Any entries of S. Those outside Z'Z cost a solve for each column."""
        blocks, q = self.random.blocks, self.random.size
        if not row.size:
            return np.empty(0)
        known = _keys(blocks.row, blocks.column, q)
        order, wanted = np.argsort(known), _keys(row, column, q)
        places = order[np.minimum(np.searchsorted(known[order], wanted), known.size - 1)]
        entries = self._profile.entries[places]
        outside = np.flatnonzero(known[places] != wanted)
        row, column = row[outside], column[outside]
        demand = np.bincount(np.concatenate([row, column]), minlength=q)
        swap = demand[row] > demand[column]
        entries[outside] = self._by_columns(
            np.where(swap, column, row), np.where(swap, row, column)
        )
        return entries

    def solved_at(self, row: Ints, column: Ints) -> Floats:
        """Entries of S, each the mean of the solves for its row and its column.

        An iterative solve errs where K is nearly singular. In the mean, that error is invisible to
        every quadratic form that the data determine, however large the variances are.
        """
        both = self._by_columns(np.append(row, column), np.append(column, row))
        return np.asarray(both.reshape(2, -1).mean(axis=0))

    def _by_columns(self, row: Ints, column: Ints) -> Floats:
        (needed, owner), entries = np.unique(column, return_inverse=True), np.empty(row.size)
        for first in range(0, needed.size, _SOLVES_AT_A_TIME):
            some = needed[first : first + _SOLVES_AT_A_TIME, None]
            columns = self.solve(np.arange(self.random.size) == some)
            here = np.flatnonzero((first <= owner) & (owner < first + len(columns)))
            entries[here] = columns[owner[here] - first, row[here]]
        return entries

    def response_to_beta(self) -> Floats:
        """(S U'WX)': how far the modes fall as each fixed effect rises."""
        return self._lower @ self.F

    def shrinkage(self) -> Floats:
        """The diagonal of I - S: how far the data would determine each effect, given beta."""
        diagonal: Floats = self._profile.work[0]
        return diagonal

    def traces(self) -> Floats:
        """tr(E_j (I - S)), for each covariance parameter."""
        return self._score.trace

    def summed_shrinkage(self, t: int) -> Floats:
        """A term's diagonal blocks of I - S, summed over its levels. It must not be isotropic."""
        blocks, k = self.random.blocks, self.random.blocks.dimension[t]
        total = -self._profile.entries[slice(*blocks.pairs[t, 2:])].reshape(-1, k, k).sum(axis=0)
        diagonal = self.shrinkage()[blocks.start[t] : blocks.start[t + 1]]
        np.fill_diagonal(total, diagonal.reshape(-1, k).sum(axis=0))
        return np.asarray(total)

    def effective_parameters(self) -> Floats:
        """Each random effect's share of the hat matrix's trace: the diagonal of I - S - F F'."""
        shares: Floats = self.shrinkage() - (self.F**2).sum(axis=0)
        return shares

    def hat_trace(self) -> float:
        """The trace of the hat matrix, n - tr(A)."""
        return len(self.F) + float(self.effective_parameters().sum())

    def fixed_covariance(self) -> Floats:
        """(X'V^-1 X)^-1."""
        inverse = self._standardise(np.eye(len(self.F)))
        return inverse.T @ inverse

    def quadratic_form(self, fixed: FixedColumns, z: Floats) -> float:
        """z' [U X] C^-1 [U X]' z, where C is the matrix of the equations."""
        Ztz, Utz = np.empty((2, self.random.size))
        transposed_product(self.random.blocks, self.random.values, z, Ztz)
        scale_effects(self.random.blocks, self.root, Ztz, Utz)
        rest = self._standardise(fixed.regress(z) * z.size) - self.F @ Utz
        return float(Utz @ self.solve(Utz) + rest @ rest)

    def _standardise(self, x: Floats) -> Floats:
        """R_X'^-1 x."""
        if not x.size:
            return x
        return np.asarray(solve_triangular(self._lower, x, lower=True, check_finite=False))


def equations_at(fit: Fit, *, native: bool = False) -> Equations:
    """The equations of a fit, under its working weights."""
    return Equations(fit.random, fit.cross_products(), fit.point, native=native)


def equations_of_modes(fit: Fit) -> Equations:
    """Those of the random effects alone, under the observed weights."""
    ZtZ = np.empty(fit.random.blocks.row.size)
    cross_product(fit.random.blocks, fit.random.values, fit.observed_weights(), ZtZ)
    products = CrossProducts(ZtZ, np.empty((0, fit.random.size)), np.empty((0, 0)))
    return Equations(fit.random, products, fit.point)


def settled_variances(
    fit: Fit, equations: Equations, row: Ints, column: Ints, of: Callable[[Floats], Floats]
) -> Floats:
    """Variances that are made `of` these entries of S.

    Probes are good for sums, but a single variance can be a small difference of large entries. So
    they are multiplied until every one has settled, or else the entries are solved for.
    """
    probes, solves = fit.random.symbolic.probes, min(row.size, fit.random.size)
    if not probes:
        return of(equations.inverse_at(row, column))
    found = None
    while probes <= min(MOST_PROBES, solves / (4 if found is not None else 16)):
        probed = (
            equations
            if found is None
            else Equations(fit.problem.with_probes(probes).random, equations.products, fit.point)
        )
        earlier, found, probes = found, of(probed.inverse_at(row, column)), 4 * probes
        if earlier is not None and (np.abs(found - earlier) <= _SETTLED * found).all():
            return found
    with fit.random.symbolic.watched("solving"):
        return of(equations.solved_at(row, column))


def _keys(row: Ints, column: Ints, size: int) -> Ints:
    """One number for each entry of a symmetric matrix."""
    return np.maximum(row, column).astype(np.int64) * size + np.minimum(row, column)
