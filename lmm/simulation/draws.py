"""The rows that a simulation is for, and the loop of draws."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lmm.arrays import Floats
from lmm.design import Design
from lmm.design.coding import NewRows, NewTerm
from lmm.design.evaluation import Evaluator
from lmm.design.response import read_response
from lmm.design.table import Data, as_frame, read_vector
from lmm.errors import DataError, MixedCaicWarning, OptionError, notify
from lmm.formula import columns_in
from lmm.options import check_count, check_flag
from lmm.predict.rows import refuse_unseen
from lmm.predict.selection import Selection, chosen_effects
from lmm.problem import Optimum, Problem
from lmm.simulation.predictor import predictor_parts
from lmm.simulation.response import as_responses, weights_repeat_rows
from lmm.simulation.seeds import Seed, check_seed
from lmm.update.arguments import column_for


def simulate(
    problem: Problem,
    optimum: Optimum,
    nsim: int,
    seed: Seed,
    re_form: Selection,
    newdata: Data | None,
    allow_new_levels: bool,
    weights: Any,
    offset: Any,
) -> pd.DataFrame:
    """Draw the random effects that `re_form` does not hold, and then the response given them."""
    check_count("nsim", nsim, 1)
    check_flag("allow_new_levels", allow_new_levels)
    check_seed(seed)
    design, held = problem.design, chosen_effects(problem.design, re_form)
    if newdata is None:
        if weights is not None or offset is not None:
            raise OptionError("weights= and offset= belong to new data, so give newdata too")
        rows, sizes = _own_rows(design), _own_sizes(problem)
    else:
        frame = as_frame(newdata)
        rows, sizes = design.code(frame, offset=offset), _new_sizes(problem, frame, weights)
        rows = replace(rows, missing=rows.missing | np.isnan(sizes))
    for term, mask in zip(rows.terms, held, strict=True):
        if mask.any() and not allow_new_levels:
            refuse_unseen(term, "draw their effects")

    steady, parts = predictor_parts(problem, optimum, rows, held)
    rng, complete = np.random.default_rng(seed), ~rows.missing
    positive = np.where(sizes > 0, sizes, 1.0)[complete]
    draws = np.full((nsim, complete.size), np.nan)
    for draw in draws:
        eta = sum((part.draw(rng) for part in parts), steady)
        draw[complete] = problem.family.draw(rng, eta, positive, optimum.dispersion)
    return as_responses(design.response, draws.T, sizes, rows.index.copy())


def _own_rows(design: Design) -> NewRows:
    none = np.full(len(design.rows), -1)
    terms = tuple(NewTerm(term.group, term.codes, term.values, (), none) for term in design.terms)
    return NewRows(design.index, design.X, terms, design.offset, np.zeros(none.size, bool))


def _own_sizes(problem: Problem) -> Floats:
    """The precision, or the number of trials, of each row of the fit."""
    response, weights = problem.design.response, problem.design.weights
    if not weights_repeat_rows(problem.family, response):
        return weights
    if not np.isin(weights, (0, 1)).all():
        notify(
            "these weights stand for repeated rows, and each row gets a single draw, so refits "
            "vary more than the standard errors say; for independent draws, repeat the rows",
            MixedCaicWarning,
        )
    return response.values.sum(axis=1) if response.values.ndim == 2 else np.ones(weights.size)


def _new_sizes(problem: Problem, frame: pd.DataFrame, weights: Any) -> Floats:
    """The same for new rows, with NaN where it is missing."""
    design, paired = problem.design, problem.design.response.values.ndim == 2
    if paired and weights is None:
        sizes = _trials(design, frame)
    elif paired or not weights_repeat_rows(problem.family, design.response):
        weights = column_for(design, "weights") if weights is None else weights
        sizes = np.ones(len(frame)) if weights is None else read_vector(frame, weights, "weights")
    elif weights is None:
        return np.ones(len(frame))
    else:
        raise OptionError("this model's weights stand for repeated rows; repeat those of newdata")
    known = sizes[~np.isnan(sizes)]
    if (known < 0).any() or np.isinf(known).any():
        raise DataError("the weights of the new rows must be finite and not negative")
    if problem.family.discrete and (known != np.rint(known)).any():
        raise DataError("the numbers of trials of the new rows must be whole numbers")
    return sizes


def _trials(design: Design, frame: pd.DataFrame) -> Floats:
    response, coding = design.formula.response, design.coding
    if not {*columns_in(response)} - coding.constants <= {*frame.columns}:
        raise DataError(f"give the new rows' numbers of trials as weights=, or through {response}")
    counts = Evaluator(frame, coding.memories, coding.constants).variable(response)
    return np.asarray(read_response(str(response), counts).values.sum(axis=1))
