"""Wald intervals, and the multiple of a standard error that an interval's coverage asks for."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from scipy import special

from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.fitted.intervals.parameters import Coefficient, Parameter, estimates
from lmm.gaussian.problem import LinearFit
from lmm.runtime.arrays import Floats


def wald_intervals(fit: Fit, parameters: Sequence[Parameter], level: float) -> Floats:
    """The multiple is a normal quantile, or for a linear model the exact one of Student's t."""
    columns = []
    for parameter in parameters:
        if not isinstance(parameter, Coefficient):
            raise OptionError(
                f"Wald intervals are for fixed effects only; for {parameter.name!r} use "
                "method='profile' or method='bootstrap'"
            )
        columns.append(parameter.column)
    rows = fit.problem.fixed.transform[columns]
    se = np.sqrt((rows @ fit.covariance * rows).sum(axis=1))
    if isinstance(fit, LinearFit) and fit.design.is_ordinary:
        multiple = float(-special.stdtrit(fit.problem.nobs - fit.beta.size, (1 - level) / 2))
    else:
        multiple = normal_multiple(level)
    return estimates(fit, parameters)[:, None] + np.outer(se, [-multiple, multiple])


def check_level(level: float) -> None:
    """Refuse a coverage that is no probability, such as 95."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise OptionError(f"level must be a number between 0 and 1, such as 0.95, not {level!r}")


def normal_multiple(level: float) -> float:
    """How many standard deviations to each side a normal interval of this coverage reaches."""
    check_level(level)
    return float(-special.ndtri((1 - level) / 2))
