"""Tests of one model's terms, and likelihood-ratio tests between nested models."""

from collections.abc import Hashable, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse, special

from lmm.engine.problem import Fit
from lmm.errors import MixedCaicWarning, OptionError, notify
from lmm.fitted.caution import report_failure
from lmm.fitted.comparable import match_rows
from lmm.fitted.hypotheses.terms import term_tests
from lmm.fitted.report.ranking import ModelTable
from lmm.formula.side import side_columns
from lmm.model import MixedModel
from lmm.named import Models, fits_of, name_arguments
from lmm.runtime.arrays import Compressed, Ints
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_flag

# A larger model's criterion can exceed that of one nested in it only by the optimiser's error.
_WORSE = 1e-3

# Entries of X that differ by this share are the same, as saved with fewer digits.
_SAME_ENTRY = 1e-5


@guarded("testing the models")
def anova(
    *models: MixedModel | Models,
    refit: bool = True,
    type: int | str = 3,  # noqa: A002 - R's name
    ddf: str = "satterthwaite",
) -> pd.DataFrame:
    """Test each fixed term of one model, or each of several models against the next smaller one.

    Parameters
    ----------
    *models
        Fitted models, or one list of them, or one dict that names them. The caller sees to it that
        several are nested.
    type
        For one model. 3 tests a term's effects averaged equally over the other factors, whatever
        their contrasts. 2 tests it given all the terms that do not contain it.
    ddf
        For one linear model: "satterthwaite", or for a REML fit "kenward-roger".
    refit
        Whether to refit REML fits by maximum likelihood, with a notice. False tests the restricted
        likelihoods, which needs REML fits with the same fixed effects.

    Returns
    -------
    DataFrame
        For one model a row for each term and smooth: `num_df`, `den_df`, `F` and `p` if it is
        linear, or else `df`, Wald's `chisq` and `p`.

        For several, fewest parameters first, and indexed like `compare`. The columns are `formula`,
        `npar`, `aic`, `bic`, `loglik` and `criterion`, then the test: `chisq`, `df` and `p`. There
        is no `p` between models with equally many parameters, or with unrelated families or links.
        Each kind of side formula that a model has follows the formula.

    Raises
    ------
    DataError
        If the likelihoods are not of the same observations.
    """
    check_flag("refit", refit)
    named = fits_of(name_arguments(models))
    if len(named) == 1:
        (fit,) = named.values()
        with fit.random.symbolic.blas_threads():
            return term_tests(fit, type, ddf)
    if (type, ddf) != (3, "satterthwaite"):
        raise OptionError(
            "type and ddf are for the terms of one model; give one, or leave them out"
        )
    rows = match_rows(named)
    if any(fit.problem.reml for fit in named.values()):
        if refit:
            notify("refitted the REML fits by maximum likelihood to test them", MixedCaicWarning)
            named = {name: _by_maximum_likelihood(fit) for name, fit in named.items()}
        else:
            _require_one_restriction(named, rows)
    for name, fit in named.items():
        report_failure(fit, f"the tests of model {name!r}", "it")

    table = pd.DataFrame(
        [_row(fit) for fit in named.values()],
        pd.Index(list(named), name="model", tupleize_cols=False),
        ["formula", "npar", "aic", "bic", "loglik"],
    )
    sides = side_columns(fit.design.side.formulas for fit in named.values())
    for place, (name, column) in enumerate(sides.items(), start=1):
        table.insert(place, name, np.array(column, object))
    table = table.sort_values("npar", kind="stable")
    chisq, df = 2 * table.loglik.diff().clip(lower=0), table.npar.diff()
    pairs = pairwise((name, named[name]) for name in table.index)
    testable = [False, *(_may_be_nested(*smaller, *larger) for smaller, larger in pairs)]
    p = np.where(testable, special.chdtrc(df.to_numpy(), chisq.to_numpy()), np.nan)
    return ModelTable(table.assign(criterion=-2 * table.loglik, chisq=chisq, df=df, p=p))


def _row(fit: Fit) -> tuple[str, int, float, float, float]:
    aic, bic = fit.information_criteria()
    return str(fit.design.formula), fit.problem.parameters, aic, bic, -fit.criterion / 2


def _may_be_nested(name: Hashable, smaller: Fit, other: Hashable, larger: Fit) -> bool:
    """Whether there is a test between two models, with a notice if they are plainly not nested."""
    if smaller.problem.parameters == larger.problem.parameters:
        return False
    advice = "rank them with compare() instead"
    one, two = smaller.family, larger.family
    if one.link != two.link or one.name not in (two.name, *two.contains):
        kinds = f"{one.name} ({one.link}) and {two.name} ({two.link})"
        notify(
            f"there is no test between models {name!r} and {other!r}, which are {kinds}; {advice}",
            MixedCaicWarning,
        )
        return False
    if larger.criterion > smaller.criterion + _WORSE:
        notify(
            f"model {other!r} has more parameters than model {name!r} but fits worse, so they are "
            f"not nested, or it is at a local optimum; {advice}",
            MixedCaicWarning,
        )
    return True


def _by_maximum_likelihood(fit: Fit) -> Fit:
    return fit.problem.by_maximum_likelihood().optimise() if fit.problem.reml else fit


def _require_one_restriction(fits: Mapping[Hashable, Fit], rows: list[Ints]) -> None:
    """Restricted likelihoods are of the same contrasts only if the columns of X are the same."""
    matrices = [
        sparse.csr_array(fit.design.X[own])[:, np.argsort(fit.design.fixed_names)]
        for fit, own in zip(fits.values(), rows, strict=True)
    ]
    for (name, fit), X in zip(fits.items(), matrices, strict=True):
        reml = fit.problem.reml
        if not (reml and _are_alike(X, matrices[0])):
            fault = "has other fixed effects" if reml else "is not a REML fit"
            raise OptionError(
                f"model {name!r} {fault}, so restricted likelihoods cannot be compared; "
                "leave refit=True"
            )


def _are_alike(X: Compressed, other: Compressed) -> bool:
    return X.shape == other.shape and not (abs(X - other) > _SAME_ENTRY * abs(other)).nnz
