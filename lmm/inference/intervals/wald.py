"""Wald intervals: each fixed effect, plus and minus a multiple of its standard error."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lmm.arrays import Floats
from lmm.errors import OptionError
from lmm.inference.intervals.parameters import Coefficient, Parameter, estimates
from lmm.inference.level import normal_multiple
from lmm.linear import LinearProblem
from lmm.problem import Optimum, Problem


def wald_intervals(
    problem: Problem, optimum: Optimum, parameters: Sequence[Parameter], level: float
) -> Floats:
    """The multiple is a normal quantile, or for a linear model the exact one of Student's t."""
    columns = []
    for parameter in parameters:
        if not isinstance(parameter, Coefficient):
            raise OptionError(
                f"Wald intervals are for fixed effects only; for {parameter.name!r} use "
                "method='profile' or method='bootstrap'"
            )
        columns.append(parameter.column)
    rows = problem.fixed.transform[columns]
    se = np.sqrt((rows @ problem.covariance(optimum) * rows).sum(axis=1))
    if isinstance(problem, LinearProblem) and not problem.design.terms:
        multiple = float(-special.stdtrit(problem.nobs - optimum.beta.size, (1 - level) / 2))
    else:
        multiple = normal_multiple(level)
    return estimates(problem, optimum, parameters)[:, None] + np.outer(se, [-multiple, multiple])
