"""How a design was made from its data, as plain values, so that new data can be coded alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from lmm.design.data.table import Data, as_frame, read_vector
from lmm.design.data.values import Memory, take
from lmm.design.matrices.columns import Column, Layout, fill_columns
from lmm.design.matrices.compressed import model_matrix
from lmm.design.matrices.effects import conformed, evaluate_like
from lmm.design.matrices.smooths import FittedSmooth
from lmm.design.matrices.terms import TermCoding
from lmm.design.variables.evaluation import Evaluator
from lmm.design.variables.groups import Grouping
from lmm.design.variables.missing import Source, find_gaps
from lmm.errors import DataError, DroppedRowsWarning, notify
from lmm.formula.expression import Call, Expression, title
from lmm.runtime.arrays import Bools, Floats, Ints, ModelMatrix, side_by_side


@dataclass(frozen=True, eq=False)
class Coding:
    """The recipe for a design.

    Attributes
    ----------
    fixed, terms
        The ordinary columns of X, and those of each bar term.
    smooths
        The smooths, whose columns follow those in both X and the random terms.
    offsets, offset_argument
        The formula's offsets; and the column named by the `offset` argument, or else whether that
        argument was given.
    weights_argument
        The same for the `weights` argument.
    layouts
        The levels and contrasts of each variable.
    memories, constants
        The state of the `Evaluator`.
    """

    fixed: tuple[Column, ...]
    terms: tuple[TermCoding, ...]
    smooths: tuple[FittedSmooth, ...]
    offsets: tuple[Expression, ...]
    offset_argument: str | bool
    weights_argument: str | bool
    layouts: dict[Expression, Layout]
    memories: dict[Call, Memory]
    constants: frozenset[str]

    def column_for(self, name: Literal["weights", "offset"]) -> str | None:
        """The column of other data that stands for this argument of the fit, if it was given."""
        argument = self.weights_argument if name == "weights" else self.offset_argument
        if argument is True:
            raise DataError(
                f"the model got its {name} as an array; pass {name}= for the new rows too"
            )
        return argument or None


@dataclass(frozen=True, eq=False)
class NewTerm:
    """A random term on new rows.

    Attributes
    ----------
    codes
        The level of each row in the fitted term, or -1 if the row is missing or its group unseen.
    values
        Shape (n, k), NaN in missing rows.
    unseen, unseen_codes
        The labels of the groups that the model has not seen, and each row's position among them,
        or -1.
    """

    group: str
    codes: Ints
    values: Floats
    unseen: tuple[str, ...]
    unseen_codes: Ints


@dataclass(frozen=True, eq=False)
class NewRows:
    """New data coded like a design. No row is dropped: `missing` ones are NaN throughout.

    In a compressed X they are empty.
    """

    index: "pd.Index[Any]"
    X: ModelMatrix
    terms: tuple[NewTerm, ...]
    offset: Floats
    missing: Bools


def code_rows(coding: Coding, data: Data, wanted: Sequence[int], offset: Any) -> NewRows:
    """Code new data for the fixed part and the random terms at the `wanted` positions."""
    terms = [coding.terms[j] for j in wanted if j < len(coding.terms)]
    smooths = [s for s in coding.smooths if s.fixed or any(j in wanted for j in s.terms)]
    frame = data if isinstance(data, pd.DataFrame) else as_frame(data)
    evaluator = Evaluator(frame, coding.memories, coding.constants)
    columns = [*coding.fixed, *(column for term in terms for column in term.columns)]
    needed = dict.fromkeys(part.variable for column in columns for part in column)
    needed |= dict.fromkeys(v for smooth in smooths for v in smooth.effects)
    variables = {v: evaluate_like(v, coding.layouts[v], evaluator) for v in needed}
    labels = {v: evaluator.labels(v) for term in terms for v in term.grouping.variables}
    labels |= {v: evaluator.labels(v) for smooth in smooths for v in smooth.factors}
    offsets: list[tuple[Source, Floats]] = [(v, evaluator.numbers(v)) for v in coding.offsets]
    if (argument := _offset_argument(coding, offset)) is not None:
        offsets.append(("offset", read_vector(frame, argument, "offset")))

    gaps = find_gaps([*variables.items(), *labels.items(), *offsets], evaluator)
    if gaps.undefined:
        notify(f"some results are NaN: {'; '.join(gaps.undefined)}", DroppedRowsWarning)
    rows = np.flatnonzero(~gaps.rows)
    variables = {v: conformed(v, coding.layouts[v], take(x, rows)) for v, x in variables.items()}

    def spread(values: Any, filler: float) -> Any:
        if not isinstance(values, np.ndarray):
            starts = values.indptr[np.append(0, np.cumsum(~gaps.rows))]
            shape = len(frame), values.shape[1]
            return sparse.csr_array((values.data, values.indices, starts), shape=shape)
        full = np.full((len(frame), *values.shape[1:]), filler, dtype=values.dtype)
        full[rows] = values
        return full

    def new_term(grouping: Grouping, values: Floats) -> NewTerm:
        known = len(grouping.cells)
        groups, unseen = grouping.locate([labels[v].at(rows) for v in grouping.variables])
        return NewTerm(
            group=title(grouping.expression),
            codes=spread(np.where(groups < known, groups, -1), -1),
            values=spread(values, np.nan),
            unseen=unseen,
            unseen_codes=spread(np.maximum(groups - known, -1), -1),
        )

    def new_smooth(smooth: FittedSmooth, values: Floats) -> NewTerm:
        if smooth.grouping is not None:
            return new_term(smooth.grouping, values)
        codes = spread(np.zeros(len(rows), dtype=np.int32), -1)
        return NewTerm(smooth.label, codes, spread(values, np.nan), (), np.full_like(codes, -1))

    X = [model_matrix(coding.fixed, variables, len(rows))]
    coded = {
        j: new_term(term.grouping, fill_columns(term.columns, variables, len(rows)))
        for j, term in enumerate(coding.terms)
        if j in wanted
    }
    for smooth in smooths:
        unpenalised, penalised = smooth.in_model(variables, len(rows))
        X.append(unpenalised)
        coded |= {j: new_smooth(smooth, values) for j, values in smooth.split(penalised).items()}
    return NewRows(
        index=frame.index,
        X=spread(side_by_side(*X), np.nan),
        terms=tuple(coded[j] for j in wanted),
        offset=spread(sum((x[rows] for _, x in offsets), np.zeros(len(rows))), np.nan),
        missing=gaps.rows,
    )


def _offset_argument(coding: Coding, offset: Any) -> Any:
    if offset is None and coding.offset_argument is True:
        raise DataError(
            "the model's offset was given as an array; pass offset= for the new rows too"
        )
    return (coding.offset_argument or None) if offset is None else offset
