"""Tests of the fixed terms that a grouping factor's random effects can absorb.

The cAIC judges predictions for the groups in the data. Their random effects can stand in for a
covariate that varies only between groups, so the cAIC hardly rewards it, however real its effect.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lmm.design import Design
from lmm.engine.problem import Problem
from lmm.errors import ConvergenceError
from lmm.gaussian.problem import LinearFit, LinearProblem
from lmm.gaussian.residual.problem import gaussian_problem
from lmm.gaussian.satterthwaite import satterthwaite_df
from lmm.runtime.arrays import Floats, Ints, as_dense

# A direction that keeps less than this share of its sum of squares has been absorbed. Rounding
# leaves about 1e-15, and a covariate that differs in one row of a million leaves 1e-6.
_ABSORBED = 1e-10


class Absorber(NamedTuple):
    """A grouping factor, with the residual df that its levels leave for a test between them."""

    group: str
    levels: int
    df: int


def find_absorber(small: Design, large: Design) -> Absorber | None:
    """The coarsest grouping factor whose effects can stand in for all that `large` adds to X."""
    added, rows = large.X.shape[1] - small.X.shape[1], large.weights > 0
    if added <= 0:
        return None
    bases = [np.linalg.qr(as_dense(design.X[rows]))[0].T for design in (small, large)]
    absorbers = []
    for group in dict.fromkeys(term.group for term in large.terms if not term.isotropic):
        terms = [term for term in large.terms if term.group == group]
        codes, effects = terms[0].codes[rows], np.vstack([term.values[rows].T for term in terms])
        before, after = (_rank_within(basis, codes, effects) for basis in bases)
        if before == after:
            levels = int(np.count_nonzero(np.bincount(codes)))
            # The mean of each other effect is absorbed too, but costs this one no df.
            spent = max(large.X.shape[1] - after - (len(effects) - 1), added)
            absorbers.append(Absorber(group, levels, levels - spent))
    return min(absorbers, key=lambda absorber: absorber.levels, default=None)


def between_groups_p(small: Problem, large: Design, absorber: Absorber) -> float:
    """The p-value of Wald's F test of the columns that `large` adds, on the df between groups.

    A Gaussian model is fitted by REML, and takes Satterthwaite's df where those are fewer. Any
    other has an ML variance, which is too small by about df / levels, and F is scaled by that.
    """
    if isinstance(small, LinearProblem):
        problem: Problem = gaussian_problem(large, small.backend, reml=True)
    else:
        problem = small.with_design(large)
    fit = problem.solve(native=True)
    if fit.failure:
        raise ConvergenceError(fit.failure)
    contrasts = _added_directions(small, problem)
    variances, axes = np.linalg.eigh(contrasts @ fit.covariance @ contrasts.T)
    contrasts = axes.T @ contrasts
    F, df = np.mean((contrasts @ fit.beta) ** 2 / variances), absorber.df
    if isinstance(fit, LinearFit):
        on_columns = np.linalg.solve(problem.fixed.transform.T, contrasts.T).T
        df = min(df, satterthwaite_df(fit, on_columns).min())
    else:
        F *= df / absorber.levels
    return float(special.fdtrc(len(contrasts), df, F))


def _added_directions(small: Problem, large: Problem) -> Floats:
    """The contrasts of the larger model's whitened beta that are zero in the smaller model."""
    columns = map(small.fixed.times, np.eye(small.fixed.size))
    weights = large.design.weights if isinstance(large, LinearProblem) else large.design.weights > 0
    regressions = [large.fixed.regress(weights * column) for column in columns]
    embedding = np.reshape(regressions, (-1, large.fixed.size)).T
    return np.asarray(np.linalg.qr(embedding, mode="complete")[0][:, embedding.shape[1] :].T)


def _rank_within(basis: Floats, codes: Ints, effects: Floats) -> int:
    """The rank of orthonormal rows, once each level's own fit of the effects is taken out."""
    left = np.vstack([effects, basis])
    for j, effect in enumerate(effects):
        pivot, whole = left[j], np.bincount(codes, effect**2)
        squares = np.bincount(codes, pivot**2)
        squares = np.where(squares > _ABSORBED * whole, squares, np.inf)
        for row in left[j + 1 :]:
            row -= pivot * (np.bincount(codes, pivot * row) / squares)[codes]
    within = left[len(effects) :]
    return int(np.count_nonzero(np.linalg.eigvalsh(within @ within.T) > _ABSORBED))
