"""Build a design from a formula and data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lmm.arrays import Bools, Floats, Ints
from lmm.design.coding import Coding
from lmm.design.columns import Column, Layout, column_name, fill_columns, layout_of, plan_columns
from lmm.design.design import Design
from lmm.design.effects import random_terms
from lmm.design.evaluation import Evaluator
from lmm.design.labels import listing
from lmm.design.rank import dependent_columns
from lmm.design.response import read_response
from lmm.design.rows import Source, find_gaps, where
from lmm.design.table import Data, as_frame, read_vector
from lmm.design.values import Factor, Variable, describe, take
from lmm.errors import CollinearityWarning, DataError, DroppedRowsWarning, notify
from lmm.formula import Expression, Formula, parse_formula
from lmm.formula.expression import title
from lmm.formula.structure import group_variables


def build_design(
    formula: str | Formula, data: Data, *, weights: Any = None, offset: Any = None
) -> Design:
    """Build the matrices of a mixed model.

    Parameters
    ----------
    formula
        An lme4 formula, such as `Reaction ~ Days + (Days | Subject)`.
    data
        A DataFrame or a dict of arrays. It is copied and never changed.
    weights, offset
        The name of a column, an array with a value for each row of the data, or a Series, which is
        matched by its index.

    Raises
    ------
    FormulaError, DataError
        Naming the column, term or value at fault.

    Warns
    -----
    DroppedRowsWarning, CollinearityWarning
        If rows with missing values, or fixed columns that repeat earlier ones, are left out.
    """
    if not isinstance(formula, Formula):
        formula = parse_formula(formula)
    frame = as_frame(data)

    # Every part is evaluated on every row, so transforms see the rows that they see in R.
    evaluator = Evaluator(frame, {})
    response = evaluator.variable(formula.response)
    terms = [*formula.fixed, *(term for bar in formula.bars for term in bar.terms)]
    variables = {v: evaluator.variable(v) for v in dict.fromkeys(v for t in terms for v in t)}
    grouped = [v for bar in formula.bars for v in group_variables(bar.groups[0])]
    labels = {v: evaluator.labels(v) for v in dict.fromkeys(grouped)}
    vectors: dict[Source, Floats] = {v: evaluator.numbers(v) for v in formula.offsets}
    for name, argument in ("offset", offset), ("weights", weights):
        if argument is not None:
            vectors[name] = read_vector(frame, argument, name)

    parts = [(formula.response, response), *variables.items(), *labels.items(), *vectors.items()]
    rows = _complete_rows(parts, evaluator)
    index = frame.index
    if len(rows) < len(frame):
        index, response = index[rows], take(response, rows)
        variables = {v: take(variable, rows) for v, variable in variables.items()}
        labels = {v: factor.at(rows) for v, factor in labels.items()}
        vectors = {v: vector[rows] for v, vector in vectors.items()}

    variables = {v: _as_effect(v, variable) for v, variable in variables.items()}
    layouts = {v: layout_of(variable) for v, variable in variables.items()}
    prior_weights = vectors.pop("weights") if "weights" in vectors else np.ones(len(rows))
    weighted = _weighted_rows(prior_weights, index)
    random = random_terms(formula.bars, variables, layouts, labels, weighted)
    fixed, X = _fixed_part(formula, variables, layouts, weighted)
    return Design(
        formula=formula,
        data=frame,
        rows=rows,
        index=index,
        response=read_response(title(formula.response), response),
        X=X,
        fixed_names=tuple(map(column_name, fixed)),
        terms=tuple(term for term, _ in random),
        weights=prior_weights,
        offset=sum(vectors.values(), np.zeros(len(rows))),
        offset_argument=vectors.get("offset"),
        coding=Coding(
            fixed=fixed,
            terms=tuple(recipe for _, recipe in random),
            offsets=formula.offsets,
            offset_argument=offset if isinstance(offset, str) else offset is not None,
            layouts=layouts,
            memories=evaluator.memories,
            constants=evaluator.constants,
        ),
    )


def _complete_rows(parts: list[tuple[Source, Variable]], evaluator: Evaluator) -> Ints:
    n = len(evaluator.frame)
    gaps = find_gaps(parts, evaluator)
    rows = np.flatnonzero(~gaps.rows)
    if not len(rows):
        raise DataError(f"no rows are left: {gaps.causes}" if n else "the data have no rows")
    if len(rows) < n:
        notify(f"dropped {n - len(rows):,} of {n:,} rows: {gaps.causes}", DroppedRowsWarning)
    return rows


def _as_effect(expression: Expression, variable: Variable) -> Variable:
    """A variable that is fit to make columns from. A factor loses its unused levels."""
    if not isinstance(variable, Factor):
        return variable
    if variable.kind in ("date", "mixed"):
        raise DataError(
            f"{expression} holds {describe(variable)}; convert it to numbers, or write "
            f"factor({expression}) for a level per value"
        )
    # A logical keeps both levels, as in R, so a constant one is collinear rather than an error.
    factor = variable if variable.kind == "logical" else variable.without_unused_levels()
    if len(factor.levels) < 2:
        raise DataError(
            f"the factor {expression} has only one level, {factor.levels[0]!r}, in the rows used; "
            "remove it from the formula"
        )
    return factor


def _weighted_rows(weights: Floats, index: "pd.Index[Any]") -> Bools:
    if weights.min() < 0:
        raise DataError(f"the weights are negative {where(weights < 0, index)}")
    weighted = weights > 0
    if not weighted.any():
        raise DataError("the weights are all zero")
    return weighted


def _fixed_part(
    formula: Formula,
    variables: Mapping[Expression, Variable],
    layouts: Mapping[Expression, Layout],
    weighted: Bools,
) -> tuple[tuple[Column, ...], Floats]:
    columns = plan_columns(formula.fixed, formula.intercept, layouts)
    X = fill_columns(columns, variables, len(weighted))
    dependent = dependent_columns(X if weighted.all() else X[weighted])
    if not dependent:
        return columns, X
    names = listing([column_name(columns[j]) for j in dependent], 10)
    notify(
        f"dropped fixed columns that are collinear with earlier ones: {names}", CollinearityWarning
    )
    kept = np.delete(np.arange(len(columns)), dependent)
    return tuple(columns[j] for j in kept), X.take(kept, axis=1)
