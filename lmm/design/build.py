"""Build a design from a formula and data."""

from typing import Any

import numpy as np
import pandas as pd

from lmm.design.coding import Coding
from lmm.design.data.labels import listing
from lmm.design.data.table import Data, Snapshot, as_frame, read_vector
from lmm.design.data.values import Variable, take
from lmm.design.design import Design
from lmm.design.matrices.bars import random_terms
from lmm.design.matrices.columns import layout_of
from lmm.design.matrices.effects import as_effect
from lmm.design.matrices.fixed import fixed_part
from lmm.design.matrices.smooths import Bases, build_smooths, require_weight
from lmm.design.side import NO_SIDE, build_side, evaluate_side
from lmm.design.variables.evaluation import Evaluator
from lmm.design.variables.missing import Source, find_gaps, where
from lmm.design.variables.response import read_response
from lmm.errors import (
    CollinearityWarning,
    DataError,
    DroppedRowsWarning,
    FormulaError,
    notify,
)
from lmm.formula import Formula, columns_in, parse_formula
from lmm.formula.expression import title
from lmm.formula.side import SideFormulas
from lmm.formula.structure import group_variables
from lmm.runtime.arrays import Bools, Floats, Ints


def build_design(
    formula: str | Formula,
    data: Data | Snapshot,
    *,
    weights: Any = None,
    offset: Any = None,
    bases: Bases | None = None,
    side: SideFormulas = NO_SIDE.formulas,
) -> Design:
    """Build the matrices of a mixed model.

    Parameters
    ----------
    formula
        An lme4 formula, such as `Reaction ~ Days + (Days | Subject)`.
    data
        A DataFrame or a dict of arrays. It is copied, unless it is a snapshot, and never changed.
    weights, offset
        The name of a column, an array with a value for each row of the data, or a Series, which is
        matched by its index.
    bases
        A dict, empty at first, in which the bases of smooths are kept from one call to the next.
        One is reused only if its variables have the same values.
    side
        The formulas beside the model's own.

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
    snapshot = data if isinstance(data, Snapshot) else Snapshot(as_frame(data))
    frame = snapshot.frame

    # Every part is evaluated on every row, so transforms see the rows that they see in R.
    evaluator = Evaluator(snapshot, {})
    response = evaluator.variable(formula.response)
    terms = [*formula.fixed, *(term for bar in formula.bars for term in bar.terms)]
    terms += [smooth.expressions for smooth in formula.smooths]
    variables = {v: evaluator.variable(v) for v in dict.fromkeys(v for t in terms for v in t)}
    grouped = [v for bar in formula.bars for v in group_variables(bar.groups[0])]
    labels = {v: evaluator.labels(v) for v in dict.fromkeys(grouped)}
    vectors: dict[Source, Floats] = {v: evaluator.numbers(v) for v in formula.offsets}
    for name, argument in ("offset", offset), ("weights", weights):
        if argument is not None:
            vectors[name] = read_vector(frame, argument, name)

    parts = [(formula.response, response), *variables.items(), *labels.items(), *vectors.items()]
    if beside := evaluate_side(side, evaluator) if side else None:
        _refuse_response(formula, side)
        parts += beside.sources()
    rows = _complete_rows(parts, evaluator)
    index = frame.index
    if len(rows) < len(frame):
        index, response = index[rows], take(response, rows)
        variables = {v: take(variable, rows) for v, variable in variables.items()}
        labels = {v: factor.at(rows) for v, factor in labels.items()}
        vectors = {v: vector[rows] for v, vector in vectors.items()}

    variables = {v: as_effect(v, variable) for v, variable in variables.items()}
    layouts = {v: layout_of(variable) for v, variable in variables.items()}
    if "weights" in vectors:
        prior_weights = vectors.pop("weights")
        weighted = _weighted_rows(prior_weights, index)
    else:
        prior_weights, weighted = np.ones(len(rows)), np.ones(len(rows), dtype=bool)
    random = random_terms(formula.bars, variables, layouts, labels, weighted)
    bases = {} if bases is None else bases
    smooths = list(build_smooths(formula.smooths, variables, evaluator, rows, bases))
    require_weight(smooths, weighted)
    fixed = fixed_part(formula, variables, layouts, smooths, len(random), weighted)
    if fixed.dropped:
        names = listing(fixed.dropped, 10)
        message = f"dropped fixed columns that are collinear with earlier ones: {names}"
        notify(message, CollinearityWarning)
    return Design(
        formula=formula,
        data=frame,
        rows=rows,
        index=index,
        response=read_response(title(formula.response), response),
        X=fixed.X,
        fixed_names=fixed.names,
        terms=(*(term for term, _ in random), *(term for s in smooths for term in s.terms)),
        weights=prior_weights,
        offset=sum(vectors.values(), np.zeros(len(rows))),
        offset_argument=vectors.get("offset"),
        coding=Coding(
            fixed=fixed.columns,
            terms=tuple(recipe for _, recipe in random),
            smooths=fixed.smooths,
            offsets=formula.offsets,
            offset_argument=offset if isinstance(offset, str) else offset is not None,
            weights_argument=weights if isinstance(weights, str) else weights is not None,
            layouts=layouts,
            memories=evaluator.memories,
            constants=evaluator.constants,
        ),
        side=build_side(side, beside.at(rows), weighted, index) if beside else NO_SIDE,
    )


def _refuse_response(formula: Formula, side: SideFormulas) -> None:
    """The likelihood would not be one. Another column of the left-hand side may be a covariate."""
    if (names := {*columns_in(formula.response)}) <= {*side.columns}:
        raise FormulaError(f"the response {', '.join(sorted(names))} cannot be part of {side}")


def _complete_rows(parts: list[tuple[Source, Variable]], evaluator: Evaluator) -> Ints:
    n = len(evaluator.frame)
    gaps = find_gaps(parts, evaluator)
    rows = np.flatnonzero(~gaps.rows) if gaps.causes else np.arange(n)
    if not len(rows):
        raise DataError(f"no rows are left: {gaps.causes}" if n else "the data have no rows")
    if len(rows) < n:
        notify(f"dropped {n - len(rows):,} of {n:,} rows: {gaps.causes}", DroppedRowsWarning)
    return rows


def _weighted_rows(weights: Floats, index: "pd.Index[Any]") -> Bools:
    if weights.min() < 0:
        raise DataError(f"the weights are negative {where(weights < 0, index)}")
    weighted = weights > 0
    if not weighted.any():
        raise DataError("the weights are all zero")
    return weighted
