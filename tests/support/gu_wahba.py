"""guWahbaData as Saefken et al. (2021) alter it, and the gamm4 fits recorded on it."""

import pandas as pd
from records import read_record

from mixedcaic import load_dataset


def gu_wahba():
    """The data with a factor `fac` of 20 levels, whose random intercepts are added to `y`."""
    return load_dataset("guWahbaGrouped")


def gu_wahba_extended():
    """`gu_wahba` with the further responses and covariates of the recorded gamm4 fits."""
    return _with_stage(gu_wahba().assign(**read_record("gu_wahba")["added"]))


def gamm4_fits():
    """The fits of benchmarks/fixtures/record_smooths.R by name, and the new rows they predict."""
    recorded = read_record("smooths")
    return recorded["models"], _with_stage(pd.DataFrame(recorded["newdata"]))


def _with_stage(frame):
    return frame.assign(stage=pd.Categorical(frame["group"], ordered=True))
