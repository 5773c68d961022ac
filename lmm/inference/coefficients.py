"""Tests of the fixed effects, one at a time."""

import numpy as np
import pandas as pd
from scipy import special

from lmm.arrays import Floats
from lmm.errors import ConvergenceError, MixedCaicWarning, ModelTooLargeError, notify
from lmm.inference.satterthwaite import satterthwaite_df
from lmm.linear import LinearProblem
from lmm.problem import Optimum, Problem


def coefficient_table(problem: Problem, optimum: Optimum, vcov: Floats) -> pd.DataFrame:
    """Two-sided t tests for a Gaussian model, and Wald's z tests for any other."""
    estimate, se = problem.fixed.transform @ optimum.beta, np.sqrt(vcov.diagonal())
    ratio = estimate / se
    if isinstance(problem, LinearProblem):
        df = _degrees_of_freedom(problem, optimum)
        tests = {"df": df, "t": ratio, "p": 2 * special.stdtr(df, -np.abs(ratio))}
    else:
        tests = {"z": ratio, "p": 2 * special.ndtr(-np.abs(ratio))}
    return pd.DataFrame({"estimate": estimate, "se": se} | tests, list(problem.design.fixed_names))


def _degrees_of_freedom(problem: LinearProblem, optimum: Optimum) -> Floats:
    """Satterthwaite's, or NaN with a notice, since the rest of a summary is still of use."""
    try:
        return satterthwaite_df(problem, optimum, np.eye(optimum.beta.size))
    except ConvergenceError as error:
        reason = str(error)
    except ModelTooLargeError:
        reason = "the criterion's Hessian does not fit in memory"
    notify(f"there are no degrees of freedom or p-values: {reason}", MixedCaicWarning)
    return np.full(optimum.beta.size, np.nan)
