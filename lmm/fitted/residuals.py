"""Residuals and leverages, one for each row used."""

import numpy as np

from lmm.engine.problem import Fit
from lmm.fitted.predict.combinations import Combinations
from lmm.gaussian.problem import LinearFit
from lmm.runtime.arrays import Floats
from lmm.runtime.options import check_choice, check_flag


def residuals(fit: Fit, kind: str | None, *, scaled: bool) -> Floats:
    """y - mu, or its weighted Pearson or deviance form; divided by sigma if `scaled`."""
    if kind is None:
        kind = "response" if isinstance(fit, LinearFit) else "deviance"
    check_choice("type", kind, ["response", "pearson", "deviance"])
    check_flag("scaled", scaled)
    family, (y, w), eta = fit.family, fit.observed, fit.eta
    r = y - family.mean(eta)
    if kind == "pearson":
        variance = np.maximum(family.variance(eta, fit.dispersion), np.finfo(float).tiny)
        r = r * np.sqrt(w) / np.sqrt(variance)
    elif kind == "deviance":
        r = np.sign(r) * np.sqrt(w * np.abs(family.deviances(y, eta, fit.dispersion)))
    return r / (fit.residual_deviation or 1.0) if scaled else r


def leverages(fit: Fit) -> Floats:
    """The hat matrix's diagonal: a row's working weight times the variance of its eta."""
    variance = Combinations(fit.design.X, fit.design.terms).variance(fit)
    return fit.working_weights() * variance / fit.scale
