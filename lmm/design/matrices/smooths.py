"""The smooths of a design: their columns on the rows used, and on new data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lmm.design.data.labels import listing
from lmm.design.data.table import Data, as_frame, read_values
from lmm.design.data.values import Factor, Memory, Variable, describe
from lmm.design.matrices.columns import Part, check_size, column_name
from lmm.design.matrices.splines import Bases, find_groups, points, spline_of
from lmm.design.matrices.terms import RandomTerm
from lmm.design.variables.evaluation import Evaluator, naming
from lmm.design.variables.groups import Grouping
from lmm.design.variables.missing import find_gaps
from lmm.errors import DataError, DroppedRowsWarning, notify
from lmm.formula import Expression, Smooth, columns_in
from lmm.formula.expression import Call
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.smooths import Spline, TensorSpline

__all__ = ["Bases", "FittedSmooth", "SmoothColumns", "build_smooths", "require_weight"]

_GRID_POINTS = {1: 100, 2: 30}  # along each axis, by the number of axes; beyond these, 10


@dataclass(frozen=True, eq=False)
class FittedSmooth:
    """One curve or surface of a design, or one for each group. A factor `by` has one per level.

    Attributes
    ----------
    label
        mgcv's name: `s(x)`, `t2(x,z)`, `s(x):w` or `s(x):fB`.
    written, by
        The term of the formula, and the column that multiplies the curve, if any.
    fixed, kept
        The positions in X of its unpenalised columns, and which of the spline's those are. One
        that repeats an earlier column of X is left out.
    term, parts
        The position of its first random term, or None once it is reduced; and the spline's parts
        that have a term, from that position on.
    extents
        For each column of the data that the curve needs, its range, or its labels. The columns
        that make the groups have a value for each group.
    memories, constants
        The state of the `Evaluator`.
    grouping
        The groups that have effects of their own, under "re" and "fs".
    """

    label: str
    written: Smooth
    by: Part | None
    spline: Spline | TensorSpline
    fixed: tuple[int, ...]
    kept: tuple[int, ...]
    term: int | None
    extents: dict[str, "Floats | pd.Series[Any]"]
    memories: dict[Call, Memory]
    constants: frozenset[str]
    parts: tuple[str, ...] = ("",)
    grouping: Grouping | None = None

    @property
    def terms(self) -> range:
        """The positions of its random terms, one for each variance."""
        return range(0) if self.term is None else range(self.term, self.term + len(self.parts))

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns of the data that the curve needs, which leaves out `by`."""
        return tuple(self.extents)

    @property
    def factors(self) -> tuple[Expression, ...]:
        """The variables that make its groups."""
        return () if self.grouping is None else self.grouping.variables

    @property
    def numeric(self) -> tuple[Expression, ...]:
        """The variables of the spline."""
        return tuple(v for v in self.written.variables if v not in self.factors)

    @property
    def effects(self) -> tuple[Expression, ...]:
        """What its columns are made from: the variables of the spline, and `by`."""
        return self.numeric if self.by is None else (*self.numeric, self.by.variable)

    @property
    def axes(self) -> tuple[str, ...]:
        """Those of its `variables` that do not make the groups."""
        return tuple(name for name in self.extents if name not in _names(self.factors))

    @property
    def level(self) -> str | None:
        """The level of a factor `by` that this curve is for."""
        return None if self.by is None or self.by.index is None else self.by.suffix

    @property
    def means(self) -> Floats:
        """What is taken from each penalised column in the design to centre the curve."""
        width = max(part.stop for part in self.spline.parts.values())
        return self._penalised(np.broadcast_to(self.spline.level, (1, width)))

    def name_of(self, part: str = "") -> str:
        """How `reduced` refers to this curve, or to one part of it."""
        return ".".join(filter(None, [self.level, part]))

    def moved(self, places: Mapping[int, int]) -> Self:
        """The smooth in a design that has only these of the random terms, at these positions."""
        left = {
            places[t]: part for t, part in zip(self.terms, self.parts, strict=False) if t in places
        }
        return replace(self, term=min(left, default=None), parts=tuple(left.values()))

    def columns(self, newdata: Data) -> tuple[Floats, Floats]:
        """The unpenalised and the penalised columns of the curve itself, as if `by` were 1.

        They go with the fixed effects at `fixed` and, once `split`, the random effects of `terms`.
        A reduced smooth has no penalised columns. A row with a missing number is NaN.
        """
        evaluator = self._evaluator(newdata)
        variables = {v: evaluator.numbers(v) for v in self.numeric}
        gaps = find_gaps(variables.items(), evaluator)
        if gaps.undefined:
            notify(f"some results are NaN: {'; '.join(gaps.undefined)}", DroppedRowsWarning)
        x = points(self.numeric, variables, len(evaluator.frame))
        x[gaps.rows] = self.spline.origin
        X, Z = self.spline(x)
        X, Z = self._own(X, Z - self.spline.level)
        X[gaps.rows] = Z[gaps.rows] = np.nan
        return X, Z

    def groups(self, newdata: Data) -> Ints:
        """Each row's level in its random terms, or -1 if a label is missing. All must be known."""
        evaluator = self._evaluator(newdata)
        codes = np.zeros(len(evaluator.frame), dtype=np.int32)
        if self.grouping is not None:
            labels = [evaluator.labels(v) for v in self.factors]
            rows = np.flatnonzero(np.all([factor.codes >= 0 for factor in labels], axis=0))
            codes[:] = -1
            codes[rows], unseen = self.grouping.locate([factor.at(rows) for factor in labels])
            if unseen:
                raise DataError(f"{self.label} has no effects for the levels {listing(unseen, 10)}")
        return codes

    def split(self, penalised: Floats) -> dict[int, Floats]:
        """Its penalised columns, by the position of their term."""
        ends = np.cumsum([part.stop - part.start for part in self._slices()], dtype=int)
        return dict(zip(self.terms, np.split(penalised, ends[:-1], axis=1), strict=False))

    def grid(self, points: int | None = None, groups: Ints | None = None) -> pd.DataFrame:
        """Even steps over the range of each variable, in every combination, for these groups."""
        if points is None:
            points = _GRID_POINTS.get(len(self.axes), 10)
        axes = [
            np.linspace(extent[0], extent[1], points) if isinstance(extent, np.ndarray) else extent
            for extent in map(self.extents.__getitem__, self.axes)
        ]
        labels = pd.DataFrame({k: v for k, v in self.extents.items() if k not in self.axes})
        labels = labels if groups is None else labels.take(groups)
        if not axes:
            return labels
        grid = pd.MultiIndex.from_product(axes, names=self.axes).to_frame(index=False)
        return grid if labels.empty else labels.merge(grid, "cross")[list(self.variables)]

    def in_model(self, variables: Mapping[Expression, Variable], n: int) -> tuple[Floats, Floats]:
        """The columns as they stand in X and Z, multiplied by `by`, on n complete rows."""
        X, Z = self._own(*self.spline(points(self.numeric, variables, n)))
        return _times(self.by, variables, X), _times(self.by, variables, Z)

    def _evaluator(self, newdata: Data) -> Evaluator:
        frame = newdata if isinstance(newdata, pd.DataFrame) else as_frame(newdata)
        return Evaluator(frame, self.memories, self.constants)

    def _slices(self) -> list[slice]:
        parts = self.spline.parts
        return [parts[part] for part in self.parts[: len(self.terms)]]

    def _own(self, X: Floats, Z: Floats) -> tuple[Floats, Floats]:
        """Those of the spline's columns that are in the design."""
        return X[:, list(self.kept)], self._penalised(Z)

    def _penalised(self, Z: Floats) -> Floats:
        if len(self.terms) < len(self.spline.parts):
            return np.hstack([Z[:, :0], *(Z[:, part] for part in self._slices())])
        return Z


class SmoothColumns(NamedTuple):
    """A smooth that is not yet placed in a design, with all its unpenalised columns."""

    smooth: FittedSmooth
    unpenalised: Floats
    terms: tuple[RandomTerm, ...]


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
            grouping, codes = find_groups(written, variables, len(rows))
            factors = () if grouping is None else grouping.variables
            numeric = [v for v in written.variables if v not in factors]
            x = points(numeric, variables, len(rows))
            by = None if written.by is None else variables[written.by]
            multipliers = _multipliers(written, by)
            # A multiplier that varies tells the curve's constant from the intercept.
            centred = not isinstance(by, np.ndarray) or bool(np.ptp(by) == 0)
            spline, X, Z = spline_of(written, numeric, x, centred, bases)
            check_size(range(len(multipliers) * (X.shape[1] + Z.shape[1])), len(x))
            extents = _extents(written, factors, evaluator.frame, rows, codes)
            curves = [
                FittedSmooth(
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
                    parts=tuple(spline.parts),
                    grouping=grouping,
                )
                for part in multipliers
            ]
            curves = _without_reduced(written.reduced, curves)
        for smooth in curves:
            terms = (
                _random_term(smooth, part, codes, _times(smooth.by, variables, Z[:, columns]))
                for part, columns in spline.parts.items()
                if part in smooth.parts
            )
            yield SmoothColumns(smooth, _times(smooth.by, variables, X), tuple(terms))


def require_weight(smooths: Sequence[SmoothColumns], weighted: Bools) -> None:
    """Refuse a curve that only rows without weight would determine."""
    for smooth, _, terms in () if weighted.all() else smooths:
        if not all(term.values[weighted].any() for term in terms):
            raise DataError(f"all the rows of {smooth.label} have zero weight; leave them out")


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
    return parts or [None]


def _without_reduced(
    reduced: bool | tuple[str, ...], curves: list[FittedSmooth]
) -> list[FittedSmooth]:
    """The curves with only the parts that keep their variances."""
    if isinstance(reduced, bool):
        return [replace(curve, parts=()) for curve in curves] if reduced else curves
    levels = [curve.level for curve in curves if curve.level is not None]
    parts = [curve.name_of(part) for curve in curves for part in curve.parts if part]
    if unknown := [name for name in reduced if name not in (*levels, *parts)]:
        if parts:
            raise DataError(f"reduced names {listing(unknown)}; the parts are {listing(parts, 20)}")
        raise DataError(f"there is no curve for the level {listing(unknown)}")
    if both := [name for name in reduced if name in levels and name in parts]:
        raise DataError(f"{listing(both)} is a level, and a part of another one; rename the level")
    return [
        replace(c, parts=tuple(p for p in c.parts if {c.level, c.name_of(p)}.isdisjoint(reduced)))
        for c in curves
    ]


def _names(variables: Sequence[Expression]) -> list[str]:
    return [name for variable in variables for name in columns_in(variable)]


def _extents(
    written: Smooth, factors: Sequence[Expression], frame: pd.DataFrame, rows: Ints, codes: Ints
) -> dict[str, "Floats | pd.Series[Any]"]:
    leaders = rows[np.unique(codes, return_index=True)[1]] if factors else rows[:0]
    return {
        name: frame[name].iloc[leaders].reset_index(drop=True)
        if name in _names(factors)
        else _extent(frame[name], rows)
        for name in _names(written.variables)
        if name in frame.columns
    }


def _extent(column: "pd.Series[Any]", rows: Ints) -> "Floats | pd.Series[Any]":
    values = read_values(column)
    if isinstance(values, Factor):
        return column.iloc[rows].dropna().drop_duplicates()
    finite = values[rows][np.isfinite(values[rows])]
    return np.array([finite.min(), finite.max()]) if finite.size else np.full(2, np.nan)


def _times(by: Part | None, variables: Mapping[Expression, Variable], columns: Floats) -> Floats:
    return columns if by is None else columns * by.values(variables[by.variable])[:, None]


def _random_term(smooth: FittedSmooth, part: str, codes: Ints, values: Floats) -> RandomTerm:
    """The columns of one variance. Under "re" they are those of a bar term, and named alike."""
    label = ".".join(filter(None, [smooth.label, part]))
    levels = (label,) if smooth.grouping is None else smooth.grouping.levels()
    values = np.ascontiguousarray(values)
    if smooth.written.bs == "re":
        column = (*map(Part, smooth.numeric), *filter(None, [smooth.by]))
        return RandomTerm(label, (column_name(column),), levels, codes, values)
    names = tuple(f"{label}.{j + 1}" for j in range(values.shape[1]))
    return RandomTerm(label, names, levels, codes, values, isotropic=True)
