"""guWahbaData as Saefken et al. (2021) alter it, and the gamm4 fits recorded on it."""

import json
from pathlib import Path

import pandas as pd

from mixedcaic import load_dataset

FIXTURES = Path(__file__).parents[1] / "fixtures"


def gu_wahba():
    """The data with a factor `fac` of 20 levels, whose random intercepts are added to `y`."""
    return load_dataset("guWahbaGrouped")


def gu_wahba_extended():
    """`gu_wahba` with the further responses and covariates of the recorded gamm4 fits."""
    return _with_stage(gu_wahba().assign(**_read("gu_wahba.json")["added"]))


def gamm4_fits():
    """The fits of benchmarks/fixtures/record_smooths.R by name, and the new rows they predict."""
    recorded = _read("smooths.json")
    return recorded["models"], _with_stage(pd.DataFrame(recorded["newdata"]))


def _read(name):
    return json.loads((FIXTURES / name).read_text())


def _with_stage(frame):
    return frame.assign(stage=pd.Categorical(frame["group"], ordered=True))
