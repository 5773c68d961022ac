"""Linear functions of a fit: their estimates, errors and df, and their combinations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lmm.engine.problem import Fit
from lmm.engine.random.blocks import find_blocks
from lmm.engine.random.matrices import compressed_rows, scaled_values
from lmm.errors import DataError, collected
from lmm.fitted.hypotheses.estimable import AllColumns
from lmm.fitted.hypotheses.inference import Inference
from lmm.fitted.predict.rows import rows_to_predict
from lmm.gaussian.equations import equations_at
from lmm.gaussian.satterthwaite import penalised_effects
from lmm.runtime.arrays import Floats, as_dense

# What is left of parts that cancel, relative to their sizes: of the rows of X, and of the excess,
# which comes from a least-squares fit.
_ROUNDING, _OF_EXCESS = 1e-14, 1e-9


class Functions(NamedTuple):
    """Each field has a row for each function."""

    values: Floats
    L: Floats  # their derivatives in the fixed effects, with the smooths' modes following
    U: Floats  # and in those modes
    SU: Floats  # the same times the modes' covariance
    excess: Floats  # anything here is not estimable
    sizes: Floats  # of all that was added up to give L and then U

    def combined(self, weights: Floats) -> "Functions":
        """Those of each row of weights."""
        values, L, U, SU, excess = (weights @ part for part in self[:-1])
        sizes, p = np.abs(weights) @ self.sizes, L.shape[1]
        L[np.abs(L) <= _ROUNDING * sizes[:, :p]] = 0.0
        U[np.abs(U) <= _ROUNDING * sizes[:, p:]] = 0.0
        excess[np.abs(excess) <= _OF_EXCESS * np.abs(weights) @ np.abs(self.excess)] = 0.0
        return Functions(values, L, U, SU, excess, sizes)

    def summary(self, inference: Inference) -> tuple[Floats, Floats, Floats]:
        """The estimates, their standard errors and their df. What is not estimable is NaN."""
        variances = [inference.covariance(row[None]).item() for row in self.L]
        se = np.sqrt(np.maximum(variances + np.einsum("ij,ij->i", self.U, self.SU), 0))
        lost = np.where(self.excess.any(axis=1), np.nan, 0.0)
        return self.values + lost, se + lost, inference.df(self.L, self.U) + lost


def averaged(fit: Fit, grid: pd.DataFrame, count: int) -> Functions:
    """The population's predictor, averaged over the rows that are equal modulo `count`."""
    design, n = fit.design, len(grid)
    offset = design.offset_argument
    mean_offset = None if offset is None else np.full(n, offset[design.weights > 0].mean())
    with collected():
        rows = rows_to_predict(design, grid, False, False, mean_offset)
    if not rows.complete.all():
        raise DataError(f"{design.formula} is undefined on the grid; choose other values with at=")

    def mean(values: Floats) -> Floats:
        return np.asarray(values.reshape(n // count, count, *values.shape[1:]).mean(axis=0))

    combinations, whole = rows.combinations, AllColumns(design)
    values, L = mean(rows.offset + combinations.estimate(fit)), mean(as_dense(combinations.X))
    excess = np.empty((count, 0)) if whole.kept.all() else whole.excess(mean(whole.on(grid)))
    U = SU = np.empty((count, 0))
    followed: Floats = np.zeros_like(L)
    if any(term.values.any() for term in combinations.terms):
        terms = [replace(term, codes=np.maximum(term.codes, 0)) for term in combinations.terms]
        by_rows = compressed_rows(find_blocks(terms, n), scaled_values(terms, fit.roots(), n))
        used, equations = penalised_effects(fit), equations_at(fit)
        U, full = mean(by_rows[:, used].toarray()), np.zeros((count, fit.u.size))
        full[:, used] = U
        SU = fit.scale * equations.solve(full)[:, used]
        whitened = equations.response_to_beta() @ full.T
        followed = np.asarray(np.linalg.solve(fit.problem.fixed.transform.T, whitened).T, float)
    sizes = np.hstack([np.abs(L) + np.abs(followed), np.abs(U)])
    return Functions(values, L - followed, U, SU, excess, sizes)
