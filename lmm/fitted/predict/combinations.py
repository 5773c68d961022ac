"""Linear combinations x'beta + z'b of a model's effects: their estimates and their variances."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm.design import RandomTerm
from lmm.engine.optimise.point import FLOOR
from lmm.engine.problem import Fit
from lmm.engine.random.blocks import find_blocks
from lmm.engine.random.matrices import compressed_rows, scaled_values
from lmm.engine.random.products import row_forms
from lmm.gaussian.equations import Equations, equations_at, equations_of_modes, settled_variances
from lmm.runtime.arrays import Compressed, Floats, ModelMatrix, times

_CELLS_AT_A_TIME = 4_000_000


@dataclass(frozen=True, eq=False)
class Combinations:
    """One combination for each row of X. A term's code of -1 stands for a level not yet seen."""

    X: ModelMatrix
    terms: tuple[RandomTerm, ...]

    def estimate(self, fit: Fit) -> Floats:
        """At the conditional modes, which are zero for an unseen level."""
        total = times(self.X, fit.coefficients)
        effects = fit.effects()
        for term, b in zip(self.terms, effects, strict=True):
            total += np.einsum("ij,ij->i", _seen(term).values, b[term.codes])
        return total

    def variance(self, fit: Fit, covariance: Floats | None = None) -> Floats:
        """The variance of each estimate's error, with the random effects' covariance known.

        With U = Z Lambda and G = S U'WX, it is U_i S U_i' for the modes given beta, plus
        (x_i - U_i G) C (x_i - U_i G)', where C is the `covariance` of the whitened beta: by
        default sigma^2 (X'V^-1 X)^-1. An unseen level adds its whole variance.
        """
        equations = equations_at(fit)
        if covariance is None:
            covariance = fit.scale * equations.fixed_covariance()
        total, U = self._given_parameters(fit, equations)
        G = equations.response_to_beta().T.copy()
        for rows in self._batches(len(covariance)):
            x = times(self.X[rows], fit.problem.fixed.transform) - times(U[rows], G)
            total[rows] += np.einsum("ij,ij->i", x, x @ covariance)
        return total

    def variance_of(self, fit: Fit, slope: Floats | float, by_sides: Floats) -> Floats:
        """The same for a function with these derivatives in each combination and side parameter.

        In a generalised model, every parameter's error counts, also through the modes, and S has
        the observed weights.
        """
        if (propagation := fit.propagation) is None:
            return np.asarray(slope**2 * self.variance(fit, fit.covariance))
        # A covariance that turns a term's axes moves its effects along the empty ones.
        floored = fit.point._replace(variance=np.maximum(fit.point.variance, FLOOR**2))
        total, U = self._given_parameters(replace(fit, point=floored), equations_of_modes(fit))
        (covariance, modes), m = propagation, len(fit.random.space.coordinates)
        slope, modes, end = np.broadcast_to(slope, total.shape), modes.T.copy(), m + fit.beta.size
        total *= slope**2
        for rows in self._batches(len(covariance)):
            x = times(U[rows], modes)
            x[:, m:end] += times(self.X[rows], fit.problem.fixed.transform)
            x *= slope[rows, None]
            x[:, end:] += by_sides[rows]
            total[rows] += np.einsum("ij,ij->i", x, x @ covariance)
        return total

    def _given_parameters(self, fit: Fit, equations: Equations) -> tuple[Floats, Compressed]:
        """The variance of each combination's random part, and U."""
        roots, seen, n = fit.roots(), [_seen(term) for term in self.terms], self.X.shape[0]
        blocks, U = find_blocks(seen, n), scaled_values(seen, roots, n)

        def forms(S: Floats) -> Floats:
            row_forms(blocks, U, S, out := np.empty(n))
            return out

        of_modes = settled_variances(fit, equations, blocks.row, blocks.column, forms)
        of_modes += ((scaled_values(self.terms, roots, n) - U) ** 2).sum(axis=0)
        return fit.scale * of_modes, compressed_rows(blocks, U)

    def _batches(self, width: int) -> Iterator[slice]:
        step = _CELLS_AT_A_TIME // max(width, 1)
        return (slice(first, first + step) for first in range(0, self.X.shape[0], step))


def left_out(term: RandomTerm, n: int) -> RandomTerm:
    """A term that takes no part in n combinations."""
    return replace(term, codes=np.zeros(n, np.int32), values=np.zeros((n, len(term.names))))


def _seen(term: RandomTerm) -> RandomTerm:
    """The term with zeros in the rows of unseen levels."""
    unseen = term.codes < 0
    if not unseen.any():
        return term
    return replace(term, codes=np.maximum(term.codes, 0), values=term.values * ~unseen[:, None])


def conditional_deviations(fit: Fit) -> list[Floats]:
    """The square root of the diagonal of sigma^2 Lambda S Lambda', laid out like the modes.

    As in lme4, the fixed effects and the covariance parameters count as known, and the weights are
    the expected ones. Outside the exponential family, which it lacks, they are the observed ones.
    """
    equations = equations_at(fit) if fit.family.exponential else equations_of_modes(fit)
    scale, start, deviations = fit.scale, fit.random.blocks.start, []
    for t, root in enumerate(fit.roots()):
        levels = np.arange(start[t], start[t + 1]).reshape(-1, len(root))
        row, column = np.broadcast_arrays(levels[:, :, None], levels[:, None, :])
        diagonals = partial(_diagonals, root)
        variances = scale * settled_variances(
            fit, equations, row.ravel(), column.ravel(), diagonals
        )
        deviations.append(np.sqrt(variances).reshape(len(fit.design.terms[t].levels), -1))
    return deviations


def _diagonals(root: Floats, entries: Floats) -> Floats:
    """The diagonal of root S root' for each level's block S."""
    return np.asarray(((root @ entries.reshape(-1, *root.shape)) * root).sum(axis=2))
