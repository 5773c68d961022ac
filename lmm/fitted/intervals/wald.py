"""Wald intervals, and the multiple of a standard error that an interval's coverage asks for."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from scipy import special

from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.fitted.intervals.parameters import Coefficient, OfPart, Parameter, estimates
from lmm.fitted.sides import part_errors
from lmm.gaussian.problem import LinearFit
from lmm.runtime.arrays import Floats


def wald_intervals(fit: Fit, parameters: Sequence[Parameter], level: float) -> Floats:
    """The multiple is a normal quantile, or for a linear model the exact one of Student's t."""
    se = np.array([_standard_error(fit, parameter) for parameter in parameters])
    if isinstance(fit, LinearFit) and fit.design.is_ordinary:
        multiple = float(t_multiple(level, fit.problem.nobs - fit.beta.size))
    else:
        multiple = normal_multiple(level)
    return estimates(fit, parameters)[:, None] + np.outer(se, [-multiple, multiple])


def _standard_error(fit: Fit, parameter: Parameter) -> float:
    match parameter:
        case Coefficient(_, column):
            row = fit.problem.fixed.transform[column]
            return float(np.sqrt(row @ fit.covariance @ row))
        case OfPart(_, formula, column):
            return float(part_errors(fit, fit.parts[formula])[column])
    raise OptionError(
        f"Wald intervals are for fixed effects only; for {parameter.name!r} use "
        "method='profile' or method='bootstrap'"
    )


def check_level(level: float) -> None:
    """Refuse a coverage that is no probability, such as 95."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise OptionError(f"level must be a number between 0 and 1, such as 0.95, not {level!r}")


def normal_multiple(level: float) -> float:
    """How many standard deviations to each side a normal interval of this coverage reaches."""
    check_level(level)
    return float(-special.ndtri((1 - level) / 2))


def t_multiple(level: float, df: Floats | float) -> Floats:
    """The same for Student's t, whose df may be infinite."""
    return np.where(np.isinf(df), normal_multiple(level), -special.stdtrit(df, (1 - level) / 2))
