"""The rows that every model of a search is fitted to, and the designs on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lmm.design import Design, Response, build_design
from lmm.design.data.table import Snapshot
from lmm.design.data.values import Variable, take
from lmm.design.side import evaluate_side
from lmm.design.variables.evaluation import Evaluator
from lmm.design.variables.missing import find_gaps
from lmm.engine.problem import Fit
from lmm.errors import DataError, DroppedRowsWarning, notify
from lmm.formula import Formula, Name
from lmm.formula.side import SideFormulas
from lmm.runtime.arrays import Floats, Ints

# Beyond this many cells, picking out the columns is cheaper than taking rows from all of them.
_LARGE_FRAME = 20_000


@dataclass(frozen=True, eq=False)
class Sample:
    """The data of a search.

    Attributes
    ----------
    data, rows
        The caller's whole frame, and the positions in it of the rows used.
    frame, response, weights, offset
        What a design is built from, on those rows. The response is the model's own, which after a
        refit is not the one in the frame.
    effects
        The candidate covariates on those rows.
    columns
        The names of the columns that any model of the search may use.
    bases
        The smooths' bases, each built once.
    """

    data: pd.DataFrame
    rows: Ints
    frame: Snapshot
    response: Response
    weights: Floats | str | None
    offset: Floats | str | None
    effects: dict[Name, Variable]
    columns: frozenset[object]
    bases: dict[Any, Any] = field(default_factory=dict)

    def design(self, formula: Formula, side: SideFormulas) -> Design:
        """The design of a formula on exactly these rows."""
        design = build_design(
            formula,
            self.frame,
            weights=self.weights,
            offset=self.offset,
            bases=self.bases,
            side=side,
        )
        if len(design.rows) < len(self.rows):
            raise DataError(f"{formula} is undefined on some of the rows that the search uses")
        return replace(design, data=self.data, rows=self.rows, response=self.response)

    def refitted(self, fit: Fit) -> Fit:
        """The model as it is when its transforms, like its fit, see only these rows."""
        design = fit.design
        same_rows = len(design.rows) == len(self.rows)
        if same_rows and (len(self.rows) == len(self.data) or not design.coding.memories):
            return fit
        return fit.problem.with_design(self.design(design.formula, design.side.formulas)).optimise()

    def twins(self) -> list[tuple[object, object]]:
        """What the models refer to, beside the same for a worker, with only the columns used."""
        data, frame = _only(self.columns, self.data), self.frame.frame
        on_rows = data if len(self.rows) == len(data) else _only(self.columns, frame)
        light = replace(self, data=data, frame=Snapshot(on_rows))
        unchanged = [(part, part) for part in (self.rows, self.response)]
        return [(self, light), (self.data, data), (frame.index, on_rows.index), *unchanged]


def _only(columns: frozenset[object], frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with none but these columns, and none of the caller's attributes."""
    return pd.DataFrame(frame.loc[:, [column in columns for column in frame.columns]])


def fix_sample(
    design: Design,
    effects: Sequence[Name],
    labels: Sequence[Name],
    sides: Sequence[SideFormulas] = (),
) -> Sample:
    """The rows of a design on which these covariates, groups and side formulas are all known."""
    frame = design.data
    arguments = design.coding.weights_argument, design.coding.offset_argument
    named = (name.name for name in (*effects, *labels))
    beside = (column for side in (design.side.formulas, *sides) for column in side.columns)
    columns = frozenset({*design.formula.columns, *named, *arguments, *beside})
    if frame.size > _LARGE_FRAME:
        frame = _only(columns, frame)
    if len(design.rows) < len(frame):
        frame = frame.take(design.rows)

    snapshot = Snapshot(frame)
    evaluator = Evaluator(snapshot, {})
    values = {name: evaluator.variable(name) for name in effects}
    sources = [*values.items(), *((v, evaluator.labels(v)) for v in labels)]
    of_sides = (source for side in sides for source in evaluate_side(side, evaluator).sources())
    gaps = find_gaps([*sources, *of_sides], evaluator)
    complete, n = np.flatnonzero(~gaps.rows), len(frame)
    if not len(complete):
        raise DataError(f"no rows have a value for every candidate: {gaps.causes}")
    if len(complete) < n:
        snapshot = Snapshot(frame.take(complete))
        notify(
            f"dropped {n - len(complete):,} of {n:,} rows from every model of the search, so that "
            f"they can be compared: {gaps.causes}",
            DroppedRowsWarning,
        )

    weights, offset = (
        given if isinstance(given, str) else own[complete] if given and own is not None else None
        for given, own in zip(arguments, (design.weights, design.offset_argument), strict=True)
    )
    return Sample(
        data=design.data,
        rows=design.rows[complete],
        frame=snapshot,
        response=replace(design.response, values=design.response.values[complete]),
        weights=weights,
        offset=offset,
        effects={name: take(variable, complete) for name, variable in values.items()},
        columns=columns,
    )
