"""The smooths of a design: their columns on the rows used, and on new data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lmm.design.data.labels import listing
from lmm.design.data.table import Data, as_frame, read_values
from lmm.design.data.values import Factor, Memory, Variable, describe
from lmm.design.matrices.columns import Part, check_size
from lmm.design.matrices.terms import RandomTerm
from lmm.design.variables.evaluation import Evaluator, naming
from lmm.design.variables.missing import find_gaps
from lmm.errors import DataError, DroppedRowsWarning, notify
from lmm.formula import Expression, Smooth, columns_in
from lmm.formula.expression import Call
from lmm.runtime.arrays import Floats, Ints
from lmm.smooths import Spline, build_spline

Bases = dict[Any, Any]
"""Splines already built, for a caller that builds many designs on the same rows."""

_GRID_POINTS = {1: 100, 2: 30}  # along each axis, by the number of axes; beyond these, 10


@dataclass(frozen=True, eq=False)
class FittedSmooth:
    """One curve or surface of a design. A factor `by` has one for each level.

    Attributes
    ----------
    label
        mgcv's name: `s(x)`, `s(x,z)`, `s(x):w` or `s(x):fB`.
    written, by
        The term of the formula, and the column that multiplies the curve, if any.
    fixed, kept
        The positions in X of its unpenalised columns, and which of the spline's those are. One
        that repeats an earlier column of X is left out.
    term
        The position of its penalised columns among the random terms, or None once it is reduced.
    extents
        For each column of the data that the curve needs, its range, or its labels.
    memories, constants
        The state of the `Evaluator`.
    """

    label: str
    written: Smooth
    by: Part | None
    spline: Spline
    fixed: tuple[int, ...]
    kept: tuple[int, ...]
    term: int | None
    extents: dict[str, "Floats | pd.Series[Any]"]
    memories: dict[Call, Memory]
    constants: frozenset[str]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of the data that the curve needs, which leaves out `by`."""
        return tuple(self.extents)

    @property
    def level(self) -> str | None:
        """The level of a factor `by` that this curve is for."""
        return None if self.by is None or self.by.index is None else self.by.suffix

    def columns(self, newdata: Data) -> tuple[Floats, Floats]:
        """The unpenalised and the penalised columns of the curve itself, as if `by` were 1.

        They go with the fixed effects at `fixed` and the random effects of `term`. A reduced
        smooth has no penalised columns. A row with a missing value is NaN.
        """
        frame = newdata if isinstance(newdata, pd.DataFrame) else as_frame(newdata)
        evaluator = Evaluator(frame, self.memories, self.constants)
        variables = {v: evaluator.numbers(v) for v in self.written.variables}
        gaps = find_gaps(variables.items(), evaluator)
        if gaps.undefined:
            notify(f"some results are NaN: {'; '.join(gaps.undefined)}", DroppedRowsWarning)
        x = _points(self.written, variables)
        x[gaps.rows] = self.spline.origin
        X, Z = self._curve(x)
        X[gaps.rows] = Z[gaps.rows] = np.nan
        return X, Z

    def grid(self, points: int | None = None) -> pd.DataFrame:
        """Even steps over the observed range of each variable, in every combination."""
        if points is None:
            points = _GRID_POINTS.get(len(self.extents), 10)
        axes = [
            np.linspace(extent[0], extent[1], points) if isinstance(extent, np.ndarray) else extent
            for extent in self.extents.values()
        ]
        return pd.MultiIndex.from_product(axes, names=self.variables).to_frame(index=False)

    def in_model(self, variables: Mapping[Expression, Variable]) -> tuple[Floats, Floats]:
        """The columns as they stand in X and Z, multiplied by `by`, on complete rows."""
        X, Z = self._curve(_points(self.written, variables))
        return _times(self.by, variables, X), _times(self.by, variables, Z)

    def _curve(self, x: Floats) -> tuple[Floats, Floats]:
        X, Z = self.spline(x)
        return X[:, list(self.kept)], Z[:, :0] if self.term is None else Z


class SmoothColumns(NamedTuple):
    """A smooth that is not yet placed in a design, with all its unpenalised columns."""

    smooth: FittedSmooth
    unpenalised: Floats
    term: RandomTerm | None


def build_smooths(
    smooths: Sequence[Smooth],
    variables: Mapping[Expression, Variable],
    evaluator: Evaluator,
    rows: Ints,
    bases: Bases,
) -> Iterator[SmoothColumns]:
    """Each curve that the smooths of a formula stand for. `variables` are on the `rows` used."""
    for written in smooths:
        with naming(written):
            x = _points(written, variables)
            by = None if written.by is None else variables[written.by]
            multipliers = _multipliers(written, by)
            # A multiplier that varies tells the curve's constant from the intercept.
            centred = not isinstance(by, np.ndarray) or bool(np.ptp(by) == 0)
            spline, X, Z = _spline(written, x, centred, bases)
            check_size([()] * (len(multipliers) * len(spline.random)), len(x))
        names = [name for v in written.variables for name in columns_in(v)]
        extents = {
            name: _extent(evaluator.frame[name], rows)
            for name in names
            if name in evaluator.frame.columns
        }
        for part in multipliers:
            smooth = FittedSmooth(
                label=written.label + (part.suffix if part else ""),
                written=written,
                by=part,
                spline=spline,
                fixed=(),
                kept=tuple(range(X.shape[1])),
                term=None,
                extents=extents,
                memories=evaluator.memories,
                constants=evaluator.constants,
            )
            reduced = written.reduced is True or smooth.level in (written.reduced or ())
            term = None if reduced else _random_term(smooth.label, _times(part, variables, Z))
            yield SmoothColumns(smooth, _times(part, variables, X), term)


def _points(written: Smooth, variables: Mapping[Expression, Variable]) -> Floats:
    columns = []
    for expression in written.variables:
        if not isinstance(column := variables[expression], np.ndarray):
            raise DataError(
                f"only numbers can be smoothed, but {expression} holds {describe(column)}; for a "
                "factor f write (1 | f), or s(x, by = f)"
            )
        columns.append(column)
    return np.column_stack(columns)


def _multipliers(written: Smooth, by: Variable | None) -> Sequence[Part | None]:
    """What multiplies each curve. An ordered factor's first level has no curve, as in mgcv."""
    parts: list[Part] = []
    if written.by is not None and isinstance(by, Factor):
        first = by.kind == "ordered"
        parts = [Part(written.by, level, j) for j, level in enumerate(by.levels)][first:]
        if not np.bincount(by.codes, minlength=len(by.levels)).all():
            raise DataError(f"{written.by} is the same in every row used")
    elif written.by is not None:
        if not isinstance(by, np.ndarray):
            raise DataError(f"by must be a number or a factor, but it is {describe(by)}")
        if not by.any():
            raise DataError(f"{written.by} is zero in every row used")
        parts = [Part(written.by)]
    if isinstance(written.reduced, tuple):
        levels = [part.suffix for part in parts if part.index is not None]
        if unknown := [level for level in written.reduced if level not in levels]:
            raise DataError(f"there is no curve for the level {listing(unknown)}")
    return parts or [None]


def _spline(
    written: Smooth, x: Floats, centred: bool, bases: Bases
) -> tuple[Spline, Floats, Floats]:
    key = written.variables, written.bs, written.k, written.m, centred
    known = bases.get(key)
    if known is None or not np.array_equal(known[0], x):
        known = bases[key] = x, *build_spline(x, written.bs, written.k, written.m, centred=centred)
    _, spline, X, Z = known
    return spline, X, Z


def _extent(column: "pd.Series[Any]", rows: Ints) -> "Floats | pd.Series[Any]":
    values = read_values(column)
    if isinstance(values, Factor):
        return column.iloc[rows].dropna().drop_duplicates()
    finite = values[rows][np.isfinite(values[rows])]
    return np.array([finite.min(), finite.max()]) if finite.size else np.full(2, np.nan)


def _times(by: Part | None, variables: Mapping[Expression, Variable], columns: Floats) -> Floats:
    return columns if by is None else columns * by.values(variables[by.variable])[:, None]


def _random_term(label: str, values: Floats) -> RandomTerm:
    names = tuple(f"{label}.{j + 1}" for j in range(values.shape[1]))
    codes = np.zeros(len(values), dtype=np.int32)
    return RandomTerm(label, names, (label,), codes, values, isotropic=True)
