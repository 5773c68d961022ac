"""The models whose intervals R recorded, and `confint` with a fixed seed."""

from functools import cache

import numpy as np
from records import read_record

import mixedcaic as mc

RECORDED = read_record("intervals")["models"]


def having(key):
    return [name for name, spec in RECORDED.items() if key in spec]


def frame(name):
    data = mc.load_dataset(name)
    row = np.arange(1, len(data) + 1)
    return data.assign(w=1 + row % 3, o=5 * (row % 4))


@cache
def recorded_model(name):
    spec = RECORDED[name]
    options = {key: spec.get(key) for key in ("weights", "offset")}
    if spec["family"] == "gaussian":
        return mc.fit_lmer(spec["formula"], frame(spec["data"]), **options)
    return mc.fit_glmer(spec["formula"], frame(spec["data"]), family=spec["family"], **options)


def intervals(model, parm=None, **options):
    return model.confint(parm, **{"seed": 1, "n_jobs": 1, "progress": False} | options)


def error_in_widths(found, expected):
    """For each end, its error as a share of the interval's width."""
    expected = np.array(expected, float)
    return np.abs(np.asarray(found) - expected) / np.diff(expected)
