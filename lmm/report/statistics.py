"""The numbers of a summary that describe the fit as a whole."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lmm.inference.residuals import residuals
from lmm.predict.smooths import effective_df
from lmm.problem import Optimum, Problem


def fit_statistics(problem: Problem, optimum: Optimum) -> pd.Series[float]:
    """The marginal criteria, and the counts of rows."""
    aic, bic = problem.information_criteria(optimum)
    likelihood = {"loglik": -optimum.criterion / 2, "criterion": optimum.criterion}
    counts = {"nobs": problem.nobs, "df_resid": problem.nobs - problem.parameters}
    return pd.Series({"aic": aic, "bic": bic} | likelihood | counts, dtype=float)


def residual_quartiles(problem: Problem, optimum: Optimum) -> pd.Series[float]:
    """The five-number summary of the scaled Pearson residuals that have weight."""
    scaled = residuals(problem, optimum, "pearson", scaled=True)[problem.observed.weights > 0]
    return pd.Series(
        np.quantile(scaled, np.linspace(0, 1, 5)), ["min", "q1", "median", "q3", "max"]
    )


def smooth_table(problem: Problem, optimum: Optimum) -> pd.DataFrame:
    """Each smooth's effective df, and the most that it could have."""
    smooths, terms = problem.design.smooths, problem.design.terms
    labels = [smooth.label for smooth in smooths]
    edf = effective_df(problem, optimum)[labels].to_numpy() if smooths else np.empty(0)
    most = [len(s.fixed) + (0 if s.term is None else len(terms[s.term].names)) for s in smooths]
    return pd.DataFrame({"edf": edf, "max_df": np.array(most, int)}, labels)
