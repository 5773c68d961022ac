"""The fitted curves of an additive model, and the effective degrees of freedom of each term."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lmm.design.data.labels import listing
from lmm.design.data.table import Data, as_frame
from lmm.design.matrices.smooths import FittedSmooth
from lmm.engine.problem import Fit, Problem
from lmm.errors import OptionError
from lmm.fitted.predict.combinations import Combinations, left_out
from lmm.gaussian.equations import equations_at

FIXED = "(Fixed)"


def find_smooth(problem: Problem, name: str | None) -> FittedSmooth:
    """The smooth with this label, or the only one of this variable, or the only one at all."""
    smooths = problem.design.smooths
    if not smooths:
        raise OptionError(f"{problem.design.formula} has no smooth term")
    spelled = str(name).replace(" ", "")
    found = [s for s in smooths if s.label == name]
    found = found or [s for s in smooths if s.label.replace(" ", "") == spelled]
    found = found or [s for s in smooths if name is None or s.variables == (name,)]
    if len(found) != 1:
        labels = listing([smooth.label for smooth in smooths], 20)
        raise OptionError(f"name one of the smooths {labels}, not {name!r}")
    return found[0]


def evaluate_smooth(fit: Fit, smooth: FittedSmooth, newdata: Data | None) -> pd.DataFrame:
    """The curve and its standard error, beside the values at which they are taken."""
    frame = smooth.grid() if newdata is None else as_frame(newdata)
    unpenalised, penalised = smooth.columns(frame)
    groups = smooth.groups(frame)
    complete = ~np.isnan(unpenalised.sum(axis=1) + penalised.sum(axis=1)) & (groups >= 0)
    n, design = int(complete.sum()), fit.design
    X, terms = np.zeros((n, design.X.shape[1])), [left_out(term, n) for term in design.terms]
    X[:, list(smooth.fixed)] = unpenalised[complete]
    for t, columns in smooth.split(penalised[complete]).items():
        terms[t] = replace(terms[t], codes=groups[complete], values=columns)
    curve, values = Combinations(X, tuple(terms)), np.full((len(frame), 2), np.nan)
    values[complete, 0] = curve.estimate(fit)
    values[complete, 1] = np.sqrt(curve.variance(fit))
    estimates = pd.DataFrame(values, frame.index, ["fit", "se"])
    return pd.concat([frame[list(smooth.variables)], estimates], axis=1)


def effective_df(fit: Fit) -> "pd.Series[float]":
    """The hat matrix's trace, split by term. A smooth's share includes its unpenalised columns."""
    design, start = fit.design, fit.random.blocks.start
    each = equations_at(fit).effective_parameters()
    shares = {FIXED: float(design.X.shape[1])}
    for smooth in design.smooths:
        shares[FIXED] -= len(smooth.fixed)
        shares[smooth.label] = len(smooth.fixed)
    owners = {t: smooth.label for smooth in design.smooths for t in smooth.terms}
    for t, term in enumerate(design.terms):
        owner = owners.get(t, term.group)
        shares[owner] = shares.get(owner, 0) + each[start[t] : start[t + 1]].sum()
    return pd.Series(shares, dtype=float, name="edf")


def residual_df(fit: Fit) -> float:
    """The number of rows, less the effective df of all terms."""
    return float(fit.problem.nobs - effective_df(fit).sum())
