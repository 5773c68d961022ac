"""Checks of a model by simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lmm.fitted.checks import Check, count_checks, simulated_ranks
from lmm.fitted.predict.selection import Selection
from lmm.model import MixedModel, fit_of
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_count
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import Seed, check_seed, draw_entropy

if TYPE_CHECKING:
    from concurrent.futures import Executor

_FEWEST = 40  # refits that can give a p-value under 0.05


@guarded("simulating")
def quantile_residuals(
    model: MixedModel, *, re_form: Selection = None, nsim: int = 1000, seed: Seed = None
) -> pd.Series[float]:
    """Each response's quantile among `nsim` simulated ones: about uniform if the model is right.

    `re_form` names the random effects that stay at their modes, by default all. The others are
    drawn afresh. Ties are broken at random, and a row without weight is NaN.
    """
    fit = fit_of(model, "quantile residuals need")
    check_count("nsim", nsim, 1)
    check_seed(seed)
    ranks = simulated_ranks(fit, re_form, nsim, np.random.default_rng(seed))
    return pd.Series(ranks, fit.design.index.copy())


def check_counts(
    model: MixedModel,
    *,
    nsim: int = 500,
    seed: Seed = None,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test the dispersion and the zeros of counts, against refits to `nsim` simulated responses.

    The later options are those of `caic`.

    Returns
    -------
    DataFrame
        The row `dispersion` is of the mean squared Pearson residual, and `zeros` of the number of
        zeros beyond what the fit expects. `observed` is the model's own. The refits have the mean
        `expected`, and 95% lie between `lower` and `upper`. `p` is two-sided.
    """
    checks = checks_of(model, nsim, seed, Workers(n_jobs, progress, executor))
    rows = [
        (c.observed, c.simulated.mean(), *np.quantile(c.simulated, [0.025, 0.975]), c.p)
        for c in checks.values()
    ]
    index = pd.Index(list(checks), name="check")
    return pd.DataFrame(rows, index, ["observed", "expected", "lower", "upper", "p"])


@guarded("checking the model")
def checks_of(model: MixedModel, nsim: int, seed: Seed, workers: Workers) -> dict[str, Check]:
    """Those checks, with every refit's statistic."""
    fit = fit_of(model, "this check needs")
    check_count("nsim", nsim, _FEWEST)
    check_seed(seed)
    with fit.random.symbolic.blas_threads():
        return count_checks(fit, nsim, draw_entropy(seed), workers)
