"""Ranking models by their conditional AIC."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from caic.criterion import ConditionalAIC, caic
from lmm import MixedModel
from lmm.fitted.comparable import match_rows
from lmm.named import Models, fits_of, name_arguments
from lmm.runtime.arrays import Floats


def compare(*models: MixedModel | Models, **options: Any) -> pd.DataFrame:
    """Rank models by their conditional AIC, best first.

    Parameters
    ----------
    *models
        Fitted models, or one list of them, or one dict that names them.
    **options
        Passed to `caic`.

    Returns
    -------
    DataFrame
        Indexed by each model's position, counted from zero, or by its name. `loglik` is
        conditional, `delta` is the distance from the best cAIC, `weight` is proportional to
        exp(-delta / 2), and `reduced` says whether the fit is singular. `df_se` is
        added when a df was estimated by sampling.

    Raises
    ------
    DataError
        If the likelihoods are not of the same observations, and so cannot be compared.
    """
    named = name_arguments(models)
    match_rows(fits_of(named))
    results = {name: caic(model, **options) for name, model in named.items()}
    return ranking(named, results).sort_values("caic", kind="stable")


def ranking(
    models: Mapping[Hashable, MixedModel], results: Mapping[Hashable, ConditionalAIC]
) -> pd.DataFrame:
    """The table of `compare`, in the order of the models."""
    rows = [(r.loglik, r.df, r.caic, r.df_se) for r in results.values()]
    loglik, df, criterion, df_se = np.array(rows).T
    table = {
        "formula": [model.formula for model in models.values()],
        "loglik": loglik,
        "df": df,
        "caic": criterion,
        "delta": criterion - criterion.min(),
        "weight": akaike_weights(criterion),
        "reduced": [result.reduced_model is not None for result in results.values()],
    }
    index = pd.Index(list(models), name="model", tupleize_cols=False)
    return pd.DataFrame(table | ({"df_se": df_se} if df_se.any() else {}), index)


def akaike_weights(criterion: Floats) -> Floats:
    """The smoothed weights of Buckland, Burnham and Augustin (1997)."""
    relative = np.exp((criterion.min() - criterion) / 2)
    return np.asarray(relative / relative.sum())
