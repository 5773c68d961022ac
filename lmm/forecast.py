"""Intervals for new responses."""

from typing import Any

import numpy as np
import pandas as pd

from lmm.design.data.table import Data
from lmm.design.side import Side
from lmm.engine.problem import Fit
from lmm.fitted.caution import report_failure
from lmm.fitted.intervals.wald import check_level, t_multiple
from lmm.fitted.predict.rows import rows_to_predict
from lmm.fitted.predict.scales import find_scale
from lmm.fitted.predict.smooths import residual_df
from lmm.fitted.simulation import row_sizes
from lmm.gaussian.problem import LinearFit
from lmm.model import MixedModel, fit_of
from lmm.runtime.arrays import Floats
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_count
from lmm.runtime.seeds import Seed, check_seed

_DRAWS_AT_A_TIME = 1_000_000

# A predictor with this standard error has no estimate, as for a level with only zeros.
_RUN_OFF = 100.0


@guarded("finding prediction intervals")
def prediction_intervals(
    model: MixedModel,
    newdata: Data | None = None,
    *,
    level: float = 0.95,
    allow_new_levels: bool = False,
    weights: Any = None,
    offset: Any = None,
    nsim: int = 5000,
    seed: Seed = None,
) -> pd.DataFrame:
    """Where one new response on each row will fall, given the error of its prediction.

    Parameters
    ----------
    newdata, allow_new_levels, offset
        As for `predict`. A new group adds the whole variance of its effects.
    weights
        The precisions or trials of the new rows, as for `simulate`.
    nsim, seed
        A linear model has a formula. Any other takes this many draws for each row.

    Returns
    -------
    DataFrame
        `fit`, which is ``predict(type="response")``, then `lower` and `upper`, on the same scale.
        They are NaN for a row whose estimate has run off to infinity.
    """
    fit = fit_of(model, "prediction intervals need")
    check_level(level)
    check_count("nsim", nsim, int(np.ceil(round(2 / (1 - level), 6))))
    check_seed(seed)
    report_failure(fit, "the intervals")
    sides = ("dispformula", "ziformula")
    rows = rows_to_predict(fit.design, newdata, None, allow_new_levels, offset, sides)
    sizes = row_sizes(fit.problem, newdata, weights)[rows.complete]
    known, sizes = ~np.isnan(sizes), np.where(sizes > 0, sizes, 1.0)
    eta, se = rows.predict(fit, find_scale(fit, "link"), se_fit=True).to_numpy()[rows.complete].T
    if isinstance(fit, LinearFit):
        sigma = find_scale(fit, "disp").values(fit, eta, rows.side)
        multiple = t_multiple(level, residual_df(fit))
        own = eta + np.outer([-1, 1], multiple * np.sqrt(se**2 + sigma**2 / sizes))
    else:
        tails = [(1 - level) / 2, (1 + level) / 2]
        if fit.failure:
            known &= se < _RUN_OFF
        se = np.where(known, se, 0.0)
        own = _quantiles(fit, eta, se, sizes, rows.side, tails, nsim, np.random.default_rng(seed))
    ends = np.full((2, rows.complete.size), np.nan)
    ends[:, rows.complete] = np.where(known, own, np.nan)
    mean = rows.predict(fit, find_scale(fit, "response"), se_fit=False)
    return pd.DataFrame({"fit": mean.to_numpy(), "lower": ends[0], "upper": ends[1]}, mean.index)


def _quantiles(
    fit: Fit,
    eta: Floats,
    se: Floats,
    sizes: Floats,
    side: Side,
    tails: list[float],
    nsim: int,
    rng: np.random.Generator,
) -> Floats:
    """Those of responses drawn at normal predictors. Each is a value that a response can take."""
    ends, step = np.empty((2, eta.size)), max(_DRAWS_AT_A_TIME // nsim, 1)
    for first in range(0, eta.size, step):
        rows = np.arange(first, min(first + step, eta.size))
        long = rows.repeat(nsim)
        sample = fit.sampler((sizes[long], side.take(long), pd.RangeIndex(long.size)))
        draws = sample(rng, rng.normal(eta[long], se[long])).reshape(-1, nsim)
        ends[:, rows] = np.quantile(draws, tails, axis=1, method="inverted_cdf")
    return ends
