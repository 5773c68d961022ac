"""Satterthwaite's degrees of freedom for linear combinations of the fixed effects.

The estimate of l'beta has variance v = sigma^2 l'Cl, with C = (X'V^-1 X)^-1, and the df are
2 / Var(log v). Profiling out sigma^2 leaves, in the notation of `lmm.curvature`,

    1 / df = 1 / nu + g' (2B)^-1 g        g_j = k'E_j k / l'Cl - s_j / nu        k = S U'WX C l

On the boundary a covariance matrix keeps its rank. Its axes without variance stay at zero, but the
others may still turn towards them, which is what lme4's theta allows too.
"""

import numpy as np

from lmm.arrays import Floats
from lmm.curvature import Hessian, curvature_at, perturbed, resolved
from lmm.equations import Equations, equations_at
from lmm.linear import LinearProblem
from lmm.problem import Optimum


def satterthwaite_df(problem: LinearProblem, optimum: Optimum, contrasts: Floats) -> Floats:
    """The df of each row of `contrasts`, whose columns are the fixed effects."""
    if not problem.design.terms:
        return np.full(len(contrasts), float(problem.nobs - contrasts.shape[1]))
    term, _, b = problem.random.blocks.coordinates.T
    free = optimum.point.variance[term, b] > 0
    if not (free.any() and len(contrasts)):
        return np.full(len(contrasts), float(problem.nu))

    equations, u = resolved(problem, optimum, equations_at(problem, optimum))
    curvature = curvature_at(problem, equations, u)
    B = curvature.B.matrix + _cost_of_turning(problem, optimum, equations, u)
    units = np.sqrt(np.maximum(curvature.B.units**2, B.diagonal()))
    hessian = Hessian(B[np.ix_(free, free)], units[free])

    L = contrasts @ problem.fixed.transform
    LC = L @ equations.fixed_covariance()
    slopes = np.array([perturbed(equations, k) @ k for k in LC @ equations.response_to_beta()])
    g = (slopes / (LC * L).sum(axis=1, keepdims=True) - curvature.s / problem.nu)[:, free].T
    return np.asarray(1 / (1 / problem.nu + (g * hessian.solve(g)).sum(axis=0) / 2))


def _cost_of_turning(
    problem: LinearProblem, optimum: Optimum, equations: Equations, u: Floats
) -> Floats:
    """What B gains because the matrices of one rank form a curved surface.

    Covariances x between the empty axes and an occupied one bring the covariance x x' among the
    empty axes with them, and there the criterion's gradient N - u u' is not zero.
    """
    blocks, variance = problem.random.blocks, optimum.point.variance
    term, a, b = blocks.coordinates.T
    turning = np.flatnonzero((variance[term, a] == 0) & (variance[term, b] > 0))
    vectors = np.vstack([u, equations.F]) if problem.reml else u[None]
    cost = np.zeros((term.size, term.size))
    for j in turning:
        t = term[j]
        levels = np.arange(blocks.start[t], blocks.start[t + 1], blocks.dimension[t])
        for k in turning[(term[turning] == t) & (b[turning] == b[j])]:
            row, column = levels + a[j], levels + a[k]
            shrinkage = (row == column) - equations.inverse_at(row, column)
            cost[j, k] = shrinkage.sum() - np.vdot(vectors[:, row], vectors[:, column])
    return cost
