"""A model's data as marginaleffects has them: a polars frame, and a role for each column."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from lmm.design import Design
from lmm.design.data.labels import listing
from lmm.design.data.table import as_frame, find_column, read_labels, read_values
from lmm.design.data.values import Factor
from lmm.design.side import Side
from lmm.errors import DataError
from lmm.formula import Expression, columns_in
from lmm.runtime.arrays import Bools, Floats

OFFSET = "(offset)"
"""The column for an offset that the fit was given as an array."""

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")  # as an int64 is printed

# marginaleffects gives these names to its results, and refuses or overwrites data that have them.
_TAKEN = frozenset(
    {"conf_high", "conf_low", "contrast", "estimate", "group", "p_value", "rowid", "s_value"}
    | {"predicted", "predicted_hi", "predicted_lo", "statistic", "std_error", "term", "type"}
)


class Columns:
    """Those that predictions need, given their random effects and side formulas.

    Attributes
    ----------
    predictors
        Those whose effects are reported unless others are named: no groups, and no offsets.
    needed
        All of them.
    offset
        The one that stands for the fit's `offset` argument, if any.
    data
        The rows that have weight, with every column that could serve `by` or `wts`.
    """

    def __init__(self, design: Design, chosen: list[Bools], side: Side) -> None:
        self._design, coding = design, design.coding
        effects, groups = _variables(design, chosen)
        self._layouts, offsets = dict(coding.layouts), list(coding.offsets)
        for own in filter(None, (side.dispersion, side.zero)):
            self._layouts |= own.layouts
            effects += own.layouts
        offsets += [v for own in side.formulas.predictors.values() for v in own.offsets]
        self._effects, self._groups = effects, self._names(groups)
        self.predictors = self._names(effects)
        self.offset = OFFSET if coding.offset_argument is True else coding.offset_argument or None
        others = [*self._groups, *self._names(offsets), *([self.offset] if self.offset else [])]
        self.needed = list(dict.fromkeys(self.predictors + others))
        if clashes := [name for name in self.needed if _is_taken(name)]:
            raise DataError(
                f"marginaleffects reserves the names {listing(clashes, 10)}; rename those columns, "
                "and fit the model again"
            )
        self.data, self._factors = self._own_rows()

    def kinds(self) -> dict[str, str]:
        """What marginaleffects calls the type of each column, which decides how it is varied."""
        return {name: self._kind(name) for name in self.data.columns}

    def stepped(self) -> list[str]:
        """The numbers that are cut into levels, so that predictions jump with them."""
        factors = [v for v in self._effects if v in self._layouts and self._layouts[v].contrasts]
        return [name for name in self._names(factors) if self._kind(name) == "numeric"]

    def read(self, frame: pl.DataFrame) -> pd.DataFrame:
        """The needed columns of a grid. What held labels does so again, in their own order."""
        if self.offset == OFFSET and OFFSET not in frame.columns:
            raise DataError(
                f"the model got its offset as an array, so newdata needs a column {OFFSET!r}"
            )
        if absent := [name for name in self.needed if name not in frame.columns]:
            raise DataError(f"newdata lacks the columns {listing(absent, 10)}")
        grid = as_frame({name: frame[name] for name in self.needed}).reindex(range(frame.height))
        for name in self._factors.keys() & self.needed:
            was, now = self._factors[name], read_labels(grid[name])
            if was.kind in ("factor", "ordered"):
                codes = now.on_known_levels(was.levels, name).codes
                dtype = pd.CategoricalDtype(list(was.levels), ordered=was.kind == "ordered")
                grid[name] = pd.Categorical.from_codes(codes, dtype=dtype)
            elif was.kind == "text":
                grid[name] = _spelled(now)
        return grid

    def _names(self, expressions: Iterable[Expression]) -> list[str]:
        names = dict.fromkeys(name for v in expressions for name in columns_in(v))
        return [name for name in names if name in self._design.data.columns]

    def _own_rows(self) -> tuple[pl.DataFrame, dict[str, Factor]]:
        """Those with weight, and how each column of labels was read."""
        design, weighted = self._design, self._design.weights > 0
        frame, columns, factors = design.data.take(design.rows[weighted]), {}, {}
        for name in (x for x in frame.columns if isinstance(x, str) and not _is_taken(x)):
            try:
                values = read_values(column := find_column(frame, name))
            except DataError:
                continue  # the model could not have used it either
            columns[name] = _to_polars(column, values)
            if isinstance(values, Factor):
                factors[name] = values
        if self.offset == OFFSET and design.offset_argument is not None:
            columns[OFFSET] = pl.Series(design.offset_argument[weighted])
        return pl.DataFrame(columns), factors

    def _kind(self, name: str) -> str:
        column = self.data[name].drop_nulls()
        if column.dtype == pl.Boolean:
            return "boolean"
        if not column.dtype.is_numeric() or self._is_label(name, column.n_unique()):
            return "character"
        return "binary" if set(column.unique()) == {0, 1} else "numeric"

    def _is_label(self, name: str, values: int) -> bool:
        """Whether a column of numbers names groups, or has a level of a factor for each value."""
        if name in self._factors:
            return True
        layouts = [self._layouts[v] for v in self._effects if name in columns_in(v)]
        if not layouts:
            return name in self._groups
        return any(layout.contrasts and len(layout.names) == values for layout in layouts)


def _variables(design: Design, chosen: list[Bools]) -> tuple[list[Expression], list[Expression]]:
    """Those that give the columns of X and of the chosen terms, and those that give the groups."""
    terms = [term for term, mask in zip(design.coding.terms, chosen, strict=False) if mask.any()]
    smooths = [s for s in design.smooths if s.fixed or any(chosen[t].any() for t in s.terms)]
    effects = [v for term in design.formula.fixed for v in term]
    effects += [part.variable for term in terms for column in term.columns for part in column]
    effects += [v for smooth in smooths for v in smooth.effects]
    groups = [v for term in terms for v in term.grouping.variables]
    return effects, groups + [v for smooth in smooths for v in smooth.factors]


def _is_taken(name: str) -> bool:
    return name in _TAKEN or name.startswith("contrast_")


def _to_polars(column: "pd.Series[Any]", values: Floats | Factor) -> pl.Series:
    """Labels that all spell whole numbers become those numbers.

    As an Enum, polars would take the number 1 in new data for the level at position 1.
    """
    if column.dtype.kind in "iu" and not column.hasnans:
        whole = column.to_numpy()
        return pl.Series(whole if whole.max() > np.iinfo(np.int64).max else whole.astype(np.int64))
    if not isinstance(values, Factor):
        return pl.Series(values, nan_to_null=True)
    labels = pl.Series(_spelled(values).tolist(), dtype=pl.String)
    if values.kind == "logical":
        return labels == "TRUE"
    are_whole = all(map(_WHOLE.fullmatch, values.levels))
    return labels.cast(pl.Int64 if are_whole else pl.Enum(values.levels))


def _spelled(factor: Factor) -> Any:
    """The label of each row, or None."""
    return np.array([*factor.levels, None], object)[factor.codes]
