"""Percentile intervals from the parametric bootstrap, with new random effects in each replicate."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from lmm.engine.problem import Fit
from lmm.errors import MixedCaicWarning, notify
from lmm.fitted.intervals.parameters import Parameter, estimates
from lmm.fitted.replicates import bootstrapped
from lmm.runtime.arrays import Floats
from lmm.runtime.parallel import Workers


def bootstrap_intervals(
    fit: Fit,
    parameters: Sequence[Parameter],
    level: float,
    replicates: int,
    entropy: int,
    workers: Workers,
) -> Floats:
    """The ends are the order statistics of rank (B + 1)(1 -+ level) / 2 among B replicates."""
    values = bootstrapped(
        fit,
        partial(estimates, parameters=parameters),
        replicates,
        entropy,
        workers,
        if_few_fail="the intervals come from the other replicates, and may be too narrow",
        if_many_fail="bootstrap intervals are not available",
    )
    tail = (1 - level) / 2
    if (needed := math.ceil(round(1 / tail, 6)) - 1) > len(values):
        notify(
            f"{len(values)} replicates are too few for level={level:g}, so each interval is only "
            f"their range; raise n_boot well above {needed}",
            MixedCaicWarning,
        )
    pairs = zip(parameters, values.T, strict=True)
    return np.array([_percentiles(parameter.name, column, tail) for parameter, column in pairs])


def _percentiles(name: str, values: Floats, tail: float) -> Floats:
    defined = values[~np.isnan(values)]
    if undefined := values.size - defined.size:
        notify(
            f"{name} is undefined in {undefined} of {values.size} replicates, where a standard "
            "deviation is zero; its interval leaves them out",
            MixedCaicWarning,
        )
    if not defined.size:
        return np.full(2, np.nan)
    return np.quantile(defined, [tail, 1 - tail], method="weibull")
