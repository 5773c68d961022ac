"""What each command computes."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import reduce
from typing import Any

import pandas as pd

import caic
from glmm import fit_glmer
from lmm import MixedModel, fit_lmer
from lmm.errors import DroppedRowsWarning, MixedCaicError, OptionError, notify
from mixedcaic.cli.arguments import given
from mixedcaic.cli.compilation import compile_kernels
from mixedcaic.cli.data import load_data
from mixedcaic.cli.reports import ComparisonReport, FitReport, Report, SearchReport
from stepwise import step_caic

_CRITERION = ("method", "boundary", "seed", "n_boot", "n_refits", "n_jobs", "allow_unconverged")
_SEARCH = (
    *("direction", "group_candidates", "slope_candidates", "fixed_candidates", "keep"),
    *("select_fixed", "select_correlations", "allow_no_intercept", "allow_use_across"),
    *("max_slopes", "bs_type", "max_steps", "max_models", "trace"),
    *("correlation_candidates", "dispersion_candidates", "zero_candidates"),
)


def fit(arguments: Namespace) -> Report:
    """One model and its conditional AIC."""
    model = _fit(arguments.formulas[0], load_data(arguments), arguments)
    return FitReport(model, caic.caic(model, **_criterion_options(arguments)))


def compare(arguments: Namespace) -> Report:
    """Several models, on the rows that all of them can use."""
    data = load_data(arguments)
    models = _fit_all(data, arguments)
    rows = [model.fitted.index for model in models.values()]
    shared = reduce(pd.Index.intersection, rows)
    if lost := len(reduce(pd.Index.union, rows)) - len(shared):
        notify(
            f"every model was fitted to the {len(shared):,} rows that all can use, which leaves "
            f"out {lost:,} that only some can",
            DroppedRowsWarning,
        )
        models = _fit_all(data[data.index.isin(shared)], arguments)
    return ComparisonReport(models, caic.compare(models, **_criterion_options(arguments)))


def step(arguments: Namespace) -> Report:
    """A stepwise search from one model."""
    start = _fit(arguments.formulas[0], load_data(arguments), arguments)
    options = given(arguments, *_SEARCH) | _criterion_options(arguments)
    return SearchReport(step_caic(start, **options))


COMMANDS: dict[str, Callable[[Namespace], Report]] = {
    "fit": fit,
    "compare": compare,
    "step": step,
    "compile": lambda _: compile_kernels(),
}


def _fit(formula: str, data: pd.DataFrame, arguments: Namespace) -> MixedModel:
    options = given(arguments, "weights", "offset", "backend", "dispformula")
    general = given(arguments, "ziformula", "nagq")
    if arguments.family == "gaussian" and arguments.link in (None, "identity"):
        if general:
            raise OptionError(f"--{next(iter(general))} is for other families; give --family")
        options |= given(arguments, "correlation")
        return fit_lmer(formula, data, reml=not arguments.ml, **options)
    if arguments.correlation:
        raise OptionError("--correlation is for Gaussian models")
    options |= general
    return fit_glmer(formula, data, family=arguments.family, link=arguments.link, **options)


def _fit_all(data: pd.DataFrame, arguments: Namespace) -> dict[int, MixedModel]:
    models = {}
    for number, formula in enumerate(arguments.formulas, start=1):
        try:
            models[number] = _fit(formula, data, arguments)
        except MixedCaicError as error:
            raise type(error)(f"model {number}: {error}") from None
    return models


def _criterion_options(arguments: Namespace) -> dict[str, Any]:
    """A progress bar is for a person at a terminal, and would clutter a log."""
    at_terminal = sys.stderr is not None and sys.stderr.isatty()
    return given(arguments, *_CRITERION) | {"progress": None if at_terminal else False}
