"""The coefficients of a fit's side formulas, and their errors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lmm.engine.parts import Part
from lmm.engine.problem import Fit
from lmm.runtime.arrays import Floats


def part_coefficients(fit: Fit, formula: str) -> pd.Series[float]:
    """Those of the side formula of this name, which are none if the model lacks it."""
    if part := fit.parts.get(formula):
        return pd.Series(part.estimates, list(part.names))
    if formula == "dispformula" and (own := fit.design.side.dispersion):
        slopes = [fit.residual_parameters()[f"disp_{name}"] for name in own.names]
        return pd.Series([np.log(fit.reported_dispersion), *slopes], ["(Intercept)", *own.names])
    return pd.Series(dtype=float)


def part_errors(fit: Fit, part: Part) -> Floats:
    """The standard errors of a part's coefficients, which are NaN for those without a bound."""
    rest = len(fit.joint_covariance) - part.combinations.shape[1]
    variances = (part.combinations @ fit.joint_covariance[rest:, rest:] * part.combinations).sum(1)
    return np.sqrt(np.where(part.unbounded | (variances <= 0), np.nan, variances))
