"""Satterthwaite's degrees of freedom for linear combinations of the fixed effects.

The estimate of l'beta has variance v = sigma^2 l'Cl, with C = (X'V^-1 X)^-1, and the df are
2 / Var(log v). Profiling out sigma^2 leaves, in the notation of `lmm.gaussian.hessian`,

    1 / df = 1 / nu + g' (2B)^-1 g        g_j = k'E_j k / l'Cl - s_j / nu        k = S U'WX C l

On the boundary a covariance matrix keeps its rank. Its axes without variance stay at zero, but the
others may still turn towards them, which is what lme4's theta allows too.

The variance of a smooth is a penalty, and counts as known. It is often barely determined, and would
leave the straight part of the curve almost no df. In its place, the first nu is n less the edf of
the fixed and the penalised columns. With a'u of the latter's modes added, the variance gains a'Sa,
and k loses S a.
"""

from collections.abc import Iterable

import numpy as np

from lmm.engine.problem import Fit
from lmm.gaussian.equations import equations_at
from lmm.gaussian.hessian import Hessian, profile_curvature
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.residual.curvature import error_slopes
from lmm.gaussian.residual.problem import ResidualFit
from lmm.gaussian.traces import perturbed
from lmm.runtime.arrays import Floats, Ints


def satterthwaite_df(fit: LinearFit, contrasts: Floats, modes: Floats | None = None) -> Floats:
    """The df of each row of `contrasts`, whose columns are the fixed effects.

    Each may have a row of `modes`: the multiples of u that it adds, where only smooths have any.
    The contrast then includes how those modes follow the fixed effects.
    """
    L = contrasts @ fit.problem.fixed.transform
    if isinstance(fit, ResidualFit):
        spread = _spread_under_structure(fit, L, modes)
    elif not fit.design.terms:
        return np.full(len(L), float(fit.problem.nobs - contrasts.shape[1]))
    elif fit.point.variance.any() and len(L):
        spread = _spread(fit, L, modes)
    else:
        return np.full(len(L), df_of_sigma(fit))
    return np.asarray(1 / (1 / df_of_sigma(fit) + spread))


def df_of_sigma(fit: LinearFit) -> float:
    """nu, or beside smooths without groups what they and the fixed effects leave of n."""
    if not (places := penalised_effects(fit)).size:
        return float(fit.problem.nu)
    curves = equations_at(fit).effective_parameters()[places].sum()
    return float(fit.problem.nobs - fit.beta.size - curves)


def _spread(fit: LinearFit, L: Floats, modes: Floats | None) -> Floats:
    """g' (2B)^-1 g."""
    curvature = profile_curvature(fit, equations_at(fit))
    equations = curvature.equations
    LC = L @ equations.fixed_covariance()
    K, v = LC @ equations.response_to_beta(), (LC * L).sum(axis=1)
    if modes is not None:
        solved = equations.solve(modes)
        K, v = K - solved, v + (modes * solved).sum(axis=1)
    slopes = np.array([perturbed(equations, k) @ k for k in K])
    g = (slopes / v[:, None] - curvature.s / fit.problem.nu).T
    return np.asarray((g * _given_penalties(fit, curvature.B).solve(g)).sum(axis=0) / 2)


def _spread_under_structure(fit: ResidualFit, L: Floats, modes: Floats | None) -> Floats:
    """g'H^-1 g, with g the gradient of the log of the variance."""
    if modes is None:
        g = (L @ fit.sensitivity.covariance * L).sum(axis=2) / (L @ fit.covariance * L).sum(axis=1)
    else:
        X = L + modes @ equations_at(fit).response_to_beta().T
        g = error_slopes(fit.problem, fit.objective(), fit.point, X, modes)
    return np.asarray((g * _given_penalties(fit, fit.sensitivity.H).solve(g)).sum(axis=0))


def penalties(fit: LinearFit) -> Ints:
    """The covariance parameters that belong to smooths without groups."""
    return np.flatnonzero(np.isin(fit.random.space.coordinates[:, 0], _penalised_terms(fit)))


def penalised_effects(fit: Fit) -> Ints:
    """The places of those smooths' effects in u."""
    return effects_of(fit, _penalised_terms(fit))


def effects_of(fit: Fit, terms: Iterable[int]) -> Ints:
    """The places of some terms' effects in u."""
    start = fit.random.blocks.start
    return np.array([i for t in sorted(terms) for i in range(start[t], start[t + 1])], np.int64)


def _penalised_terms(fit: Fit) -> list[int]:
    return [t for smooth in fit.design.smooths if smooth.grouping is None for t in smooth.terms]


def _given_penalties(fit: LinearFit, hessian: Hessian) -> Hessian:
    free = hessian.free.copy()
    free[penalties(fit)] = False
    return hessian._replace(free=free)
