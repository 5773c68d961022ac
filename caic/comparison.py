"""Ranking models by their conditional AIC."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from caic.criterion import ConditionalAIC, caic
from caic.marginal import Marginal, report_absorbed_correlation
from caic.methods import choose_together
from lmm import MixedModel
from lmm.errors import SelectionWarning, notify
from lmm.fitted.comparable import match_rows
from lmm.fitted.jacobian import untransform
from lmm.fitted.report.ranking import ModelTable
from lmm.formula.side import side_columns
from lmm.named import Models, fits_of, name_arguments
from lmm.runtime.arrays import Floats
from lmm.runtime.options import check_flag

# Conditional log-likelihoods this close are those of one fit, in two spellings.
_SAME_FIT = 1e-4


def compare(*models: MixedModel | Models, jacobian: bool = False, **options: Any) -> pd.DataFrame:
    """Rank models by their conditional AIC, best first.

    Parameters
    ----------
    *models
        Fitted models, or one list of them, or one dict that names them.
    jacobian
        Whether to take responses such as y and log(y) back to the column that they share. Each
        `loglik` then gains the log of its transform's Jacobian, which is in `log_jacobian`.
    **options
        Passed to `caic`. If "auto" takes "local" or "exact" for one model, it does for all.

    Returns
    -------
    DataFrame
        Indexed by each model's position, counted from zero, or by its name. `loglik` is
        conditional, `delta` is the distance from the best cAIC, `weight` is proportional to
        exp(-delta / 2), and `reduced` says whether the fit is singular. `df_se` is
        added when a df has an error, and a column for each kind of side formula that a model has.

    Raises
    ------
    DataError
        If the likelihoods are not of the same observations, and so cannot be compared.

    Warns
    -----
    SelectionWarning
        If the best model wins by less than the errors of the df, or if the marginal AIC clearly
        prefers another correlation of the residuals.
    """
    named = name_arguments(models)
    check_flag("jacobian", jacobian)
    back = untransform(fits_of(named)) if jacobian else {}
    match_rows(fits_of(named), {name: own.y for name, own in back.items()})
    shifts = {name: own.log_jacobian for name, own in back.items()}
    results = score_together(named, options, shifts)
    best, *others = sorted(results, key=lambda name: results[name].caic)
    if close := [name for name in others if within_errors(results[best], results[name])]:
        notify(
            f"model {best!r} has the lowest cAIC, but by less than the errors of the df when set "
            f"beside {', '.join(map(repr, close))}; treat them as equally good",
            SelectionWarning,
        )
    table = ranking(named, results)
    if jacobian:
        table["log_jacobian"] = list(shifts.values())
    ranked = _Ranked(table.sort_values("caic", kind="stable"))
    responses = {fit.design.response.name for fit in fits_of(named).values()}
    ranked._comparison = Comparison(named, options, best, jacobian and len(responses) > 1)
    return ranked


class Comparison(NamedTuple):
    """What `compare` was given, the name of the best model, and whether transforms competed."""

    models: Mapping[Hashable, MixedModel]
    options: Mapping[str, Any]
    best: Hashable
    transformed: bool


class _Ranked(ModelTable):
    _comparison: Comparison | None = None


def compared_in(table: object) -> Comparison | None:
    """What it takes to compare the models of a table again, if `compare` returned it."""
    return table._comparison if isinstance(table, _Ranked) else None


def score_together(
    models: Mapping[Hashable, MixedModel],
    options: Mapping[str, Any],
    shifts: Mapping[Hashable, float] | None = None,
) -> dict[Hashable, ConditionalAIC]:
    """The cAIC of each model, by one method as far as their families allow.

    `shifts` are added to their log-likelihoods.
    """
    methods = choose_together((fit.problem for fit in fits_of(models).values()), options)
    pairs = zip(models.items(), methods, strict=True)
    results = {name: caic(model, **{**options, "method": way}) for (name, model), way in pairs}
    marginal = {f"model {name!r}": Marginal.of(fit) for name, fit in fits_of(models).items()}
    for name, shift in (shifts or {}).items():
        results[name] = replace(results[name], loglik=results[name].loglik + shift)
        own = marginal[label := f"model {name!r}"]
        marginal[label] = own._replace(basis=(own.basis, round(shift, 3)))  # one scale at a time
    best = f"model {min(results, key=lambda name: results[name].caic)!r}"
    report_absorbed_correlation(best, marginal[best], marginal)
    return results


class Scored(Protocol):
    """A cAIC and its parts."""

    @property
    def loglik(self) -> float: ...
    @property
    def df_se(self) -> float: ...
    @property
    def caic(self) -> float: ...


def within_errors(one: Scored, other: Scored) -> bool:
    """Whether the errors of their df could reverse the order of two different fits."""
    different = abs(one.loglik - other.loglik) > _SAME_FIT
    return different and abs(one.caic - other.caic) < 2 * (one.df_se + other.df_se)


def ranking(
    models: Mapping[Hashable, MixedModel], results: Mapping[Hashable, ConditionalAIC]
) -> pd.DataFrame:
    """The table of `compare`, in the order of the models."""
    rows = [(r.loglik, r.df, r.caic, r.df_se) for r in results.values()]
    loglik, df, criterion, df_se = np.array(rows).T
    table = {
        "formula": [model.formula for model in models.values()],
        **side_columns(fit.design.side.formulas for fit in fits_of(models).values()),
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
