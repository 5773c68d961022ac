"""Residuals and leverages, one for each row used."""

from typing import Literal

import numpy as np

from lmm.engine.problem import Fit
from lmm.fitted.predict.combinations import Combinations
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.residual.problem import ResidualFit
from lmm.runtime.arrays import Floats
from lmm.runtime.options import check_choice, check_flag

Residuals = Literal["response", "pearson", "deviance", "normalized", "normalised"]


def residuals(fit: Fit, kind: str | None, *, scaled: bool) -> Floats:
    """y - mu, or its weighted Pearson or deviance form; divided by sigma if `scaled`.

    The normalised ones are always scaled. Under a dispformula, sigma is that of a typical row.
    """
    if kind is None:
        kind = "response" if isinstance(fit, LinearFit) else "deviance"
    kind = "normalized" if kind == "normalised" else kind
    check_choice("type", kind, ["response", "pearson", "deviance", "normalized"])
    check_flag("scaled", scaled)
    family, y, w, given = fit.family, fit.observed.y, fit.precisions(), fit.given
    r, sigma = y - family.mean(given), family.residual_deviation(fit.dispersion) or 1.0
    if kind == "deviance":
        r = np.sign(r) * np.sqrt(w * np.abs(family.deviances(y, given)))
    elif kind != "response":
        variance = np.maximum(family.variance(given), np.finfo(float).tiny)
        r = r * np.sqrt(w) / np.sqrt(variance)
    if kind == "normalized":
        return fit.whitened(r / sigma)
    return r / sigma if scaled else r


def leverages(fit: Fit) -> Floats:
    """The hat matrix's diagonal: a row's working weight times the variance of its eta."""
    if isinstance(fit, ResidualFit) and fit.design.side.occasions:
        return fit.leverages()
    variance = Combinations(fit.design.X, fit.design.terms).variance(fit)
    return fit.working_weights() * variance / fit.scale
