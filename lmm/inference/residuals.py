"""Residuals and leverages, one for each row used."""

import numpy as np

from lmm.arrays import Floats
from lmm.linear import LinearProblem
from lmm.options import check_choice, check_flag
from lmm.predict.combinations import Combinations
from lmm.problem import Optimum, Problem


def residuals(problem: Problem, optimum: Optimum, kind: str | None, *, scaled: bool) -> Floats:
    """y - mu, or its weighted Pearson or deviance form; divided by sigma if `scaled`."""
    if kind is None:
        kind = "response" if isinstance(problem, LinearProblem) else "deviance"
    check_choice("type", kind, ["response", "pearson", "deviance"])
    check_flag("scaled", scaled)
    family, (y, w), eta = problem.family, problem.observed, optimum.eta
    r = y - family.mean(eta)
    if kind == "pearson":
        variance = np.maximum(family.variance(eta, optimum.dispersion), np.finfo(float).tiny)
        r = r * np.sqrt(w) / np.sqrt(variance)
    elif kind == "deviance":
        r = np.sign(r) * np.sqrt(w * np.abs(family.deviances(y, eta, optimum.dispersion)))
    return r / (problem.residual_deviation(optimum) or 1.0) if scaled else r


def leverages(problem: Problem, optimum: Optimum) -> Floats:
    """The hat matrix's diagonal: a row's working weight times the variance of its eta."""
    variance = Combinations(problem.design.X, problem.design.terms).variance(problem, optimum)
    return problem.working_weights(optimum) * variance / problem.family.scale(optimum.dispersion)
