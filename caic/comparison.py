"""Ranking models by their conditional AIC."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from caic.criterion import ConditionalAIC, caic
from lmm import MixedModel
from lmm.arrays import Floats, Ints
from lmm.errors import DataError, OptionError

Models = Iterable[MixedModel] | Mapping[Any, MixedModel]

# Two routes to one response, such as a file and a calculation, may differ by this much rounding.
_SAME = 1e-12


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
        exp(-delta / 2), and `reduced` says whether boundary effects were removed. `df_se` is
        added when a df was estimated by sampling.

    Raises
    ------
    DataError
        If the likelihoods are not of the same observations, and so cannot be compared.
    """
    first = models[0] if len(models) == 1 else None
    named = name_models(first if isinstance(first, Iterable) else models)
    match_rows(named)
    results = {name: caic(model, **options) for name, model in named.items()}
    return ranking(named, results).sort_values("caic", kind="stable")


def name_models(models: Iterable[Any]) -> dict[Hashable, MixedModel]:
    """The models by their names or positions."""
    named = dict(models if isinstance(models, Mapping) else enumerate(models))
    if not named:
        raise OptionError("there are no models; give at least one")
    for name, model in named.items():
        if not isinstance(model, MixedModel):
            raise TypeError(f"model {name!r} must be a fitted model, not {type(model).__name__}")
    return named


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


def match_rows(models: Mapping[Hashable, MixedModel]) -> list[Ints]:
    """Check that the models explain the same observations, and find these in each, in one order."""
    (name, first), places = next(iter(models.items())), []
    for other_name, other in models.items():
        try:
            places.append(_match(first, other))
        except DataError as error:
            raise DataError(
                f"models {name!r} and {other_name!r} cannot be compared: {error}"
            ) from None
    return places


def counted_rows(model: MixedModel) -> Ints:
    """The positions of the rows that have weight."""
    return np.flatnonzero(model._problem.observed.weights)


def _match(first: MixedModel, other: MixedModel) -> Ints:
    one, two = first._problem, other._problem
    if one.family.discrete != two.family.discrete:
        raise DataError(
            f"of their families, {first.family} and {other.family}, one is discrete and the other "
            "continuous, and a probability is not on the scale of a density"
        )
    ours, theirs = counted_rows(first), counted_rows(other)
    if ours.size != theirs.size:
        raise DataError(
            f"they were fitted to different rows, {ours.size:,} and {theirs.size:,}; drop the rows "
            "that miss a value of either model's variables before fitting both"
        )
    orders, labels, other_labels = [theirs], one.design.index[ours], two.design.index[theirs]
    same_labels = labels.equals(other_labels)
    if not same_labels and labels.is_unique and other_labels.is_unique:
        places = other_labels.get_indexer(labels)
        if same_labels := bool((places >= 0).all()):
            orders.insert(0, theirs[places])
    y = one.observed.y[ours]
    if not same_labels and one.design.data.index.equals(two.design.data.index):
        orders = []
    for order in orders:
        if np.allclose(two.observed.y[order], y, rtol=_SAME, atol=0):
            weights = one.observed.weights[ours], two.observed.weights[order]
            if one.family.discrete and not np.array_equal(*weights):
                raise DataError("their weights differ, so they count different observations")
            return order
    if not same_labels:
        raise DataError("they were fitted to different rows, though to equally many")
    names = one.design.response.name, two.design.response.name
    raise DataError(
        f"their responses, {names[0]} and {names[1]}, have different values, and a likelihood "
        "changes with the scale of its response"
    )
