"""How well the data determine each random effect."""

import numpy as np

from lmm.arrays import Floats
from lmm.equations import equations_at
from lmm.problem import Optimum, Problem


def conditional_deviations(problem: Problem, optimum: Optimum) -> list[Floats]:
    """The square root of the diagonal of sigma^2 Lambda S Lambda', laid out like the modes.

    As in lme4, the fixed effects and the covariance parameters count as known.
    """
    equations, start = equations_at(problem, optimum), problem.random.blocks.start
    scale, deviations = problem.family.scale(optimum.dispersion), []
    for t, root in enumerate(problem.random.roots(optimum.point)):
        levels = np.arange(start[t], start[t + 1]).reshape(-1, len(root))
        row, column = np.broadcast_arrays(levels[:, :, None], levels[:, None, :])
        S = equations.inverse_at(row.ravel(), column.ravel()).reshape(row.shape)
        variances = scale * ((root @ S) * root).sum(axis=2)
        deviations.append(np.sqrt(variances).reshape(len(problem.design.terms[t].levels), -1))
    return deviations
