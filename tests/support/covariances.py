"""The glmmTMB fits of benchmarks/fixtures/record_covariances.R, and structures written out."""

from functools import cache

import numpy as np
import pandas as pd
from records import read_record

import mixedcaic as mc

_RECORD = read_record("covariances")
RECORDED, PANEL = _RECORD["models"], pd.DataFrame(_RECORD["panel"])


@cache
def fitted(name):
    r = RECORDED[name]
    data = PANEL.assign(all=1) if r["data"] == "panel" else mc.load_dataset(r["data"])
    if r["family"] == "gaussian":
        return mc.fit_lmer(r["formula"], data, reml=r["reml"])
    return mc.fit_glmer(r["formula"], data, family=r["family"])


def structured(kind, deviations, rho):
    """D R D."""
    lags = np.abs(np.subtract.outer(*[np.arange(len(deviations))] * 2))
    return np.outer(deviations, deviations) * rho ** (lags if kind == "ar1" else lags > 0)
