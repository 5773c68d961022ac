"""Satterthwaite's degrees of freedom for linear combinations of the fixed effects.

The estimate of l'beta has variance v = sigma^2 l'Cl, with C = (X'V^-1 X)^-1, and the df are
2 / Var(log v). Profiling out sigma^2 leaves, in the notation of `lmm.gaussian.hessian`,

    1 / df = 1 / nu + g' (2B)^-1 g        g_j = k'E_j k / l'Cl - s_j / nu        k = S U'WX C l

On the boundary a covariance matrix keeps its rank. Its axes without variance stay at zero, but the
others may still turn towards them, which is what lme4's theta allows too.

The variance of a smooth is a penalty, and counts as known, as in mgcv. It is often barely
determined, and would leave the straight part of the curve almost no df.
"""

import numpy as np

from lmm.gaussian.equations import equations_at
from lmm.gaussian.hessian import Hessian, profile_curvature
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.residual.problem import ResidualFit
from lmm.gaussian.traces import perturbed
from lmm.runtime.arrays import Floats, Ints


def satterthwaite_df(fit: LinearFit, contrasts: Floats) -> Floats:
    """The df of each row of `contrasts`, whose columns are the fixed effects."""
    L = contrasts @ fit.problem.fixed.transform
    if isinstance(fit, ResidualFit):
        sensitivity = fit.sensitivity._replace(H=_given_penalties(fit, fit.sensitivity.H))
        return sensitivity.satterthwaite_df(L, fit.covariance, fit.problem.nu)
    if not fit.design.terms:
        return np.full(len(contrasts), float(fit.problem.nobs - contrasts.shape[1]))
    if not (fit.point.variance.any() and len(contrasts)):
        return np.full(len(contrasts), float(fit.problem.nu))

    curvature = profile_curvature(fit, equations_at(fit))
    equations = curvature.equations
    LC = L @ equations.fixed_covariance()
    slopes = np.array([perturbed(equations, k) @ k for k in LC @ equations.response_to_beta()])
    g = (slopes / (LC * L).sum(axis=1, keepdims=True) - curvature.s / fit.problem.nu).T
    B = _given_penalties(fit, curvature.B)
    return np.asarray(1 / (1 / fit.problem.nu + (g * B.solve(g)).sum(axis=0) / 2))


def penalties(fit: LinearFit) -> Ints:
    """The covariance parameters that belong to smooths without groups."""
    terms = [t for smooth in fit.design.smooths if smooth.grouping is None for t in smooth.terms]
    return np.flatnonzero(np.isin(fit.random.space.coordinates[:, 0], terms))


def _given_penalties(fit: LinearFit, hessian: Hessian) -> Hessian:
    free = hessian.free.copy()
    free[penalties(fit)] = False
    return hessian._replace(free=free)
