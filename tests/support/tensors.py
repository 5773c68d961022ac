"""The gamm4 fits of benchmarks/fixtures/record_tensors.R, and their data."""

from functools import cache

import pandas as pd
from records import read_record

import mixedcaic as mc

_RECORD = read_record("tensors")
RECORDED = _RECORD["models"]
DATA, NEWDATA = pd.DataFrame(_RECORD["data"]), pd.DataFrame(_RECORD["newdata"])


def frames(name):
    """The rows that a model was fitted to, and those that it predicted."""
    if RECORDED[name]["data"] == "Zambia":
        zambia = mc.load_dataset("Zambia")
        return zambia, zambia[::60]
    return DATA, NEWDATA


@cache
def fitted(name):
    r, data = RECORDED[name], frames(name)[0]
    if r["family"] == "gaussian":
        return mc.fit_lmer(r["formula"], data, reml=r["reml"], weights=r.get("weights"))
    return mc.fit_glmer(r["formula"], data, family=r["family"])
