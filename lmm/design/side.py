"""The data of the side formulas: each predictor's columns, and when or where rows were seen."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lmm.design.data.labels import listing
from lmm.design.data.values import Factor, Variable, as_numbers, describe, take
from lmm.design.matrices.collinearity import dependent_columns
from lmm.design.matrices.columns import (
    Column,
    Layout,
    column_name,
    fill_columns,
    layout_of,
    plan_columns,
)
from lmm.design.matrices.effects import as_effect, conformed, evaluate_like
from lmm.design.matrices.order import check_text_order
from lmm.design.variables.evaluation import Evaluator, naming
from lmm.design.variables.groups import cross
from lmm.design.variables.missing import Source, where
from lmm.errors import CollinearityWarning, DataError, FormulaError, notify
from lmm.formula import Expression
from lmm.formula.side import Correlation, Predictor, SideFormulas
from lmm.runtime.arrays import Bools, Floats, Ints

# A time that is this close to a whole number is one, as after 0.1 * 30.
_WHOLE = 1e-9

_FIELDS = {"correlation": "occasions", "dispformula": "dispersion", "ziformula": "zero"}


@dataclass(frozen=True, eq=False)
class SideColumns:
    """A predictor on some rows, and its recipe. That of the dispersion leaves out the intercept."""

    X: Floats
    offset: Floats
    columns: tuple[Column, ...]
    layouts: dict[Expression, Layout]

    @property
    def names(self) -> tuple[str, ...]:
        """R's labels of the columns."""
        return tuple(map(column_name, self.columns))

    def take(self, rows: Ints) -> Self:
        """These rows alone."""
        return replace(self, X=self.X[rows], offset=self.offset[rows])


@dataclass(frozen=True, eq=False)
class Occasions:
    """The group of each row, and its coordinates. A factor's are positions among its `levels`."""

    groups: Ints
    positions: Floats  # (row, coordinate)
    levels: tuple[str, ...] | None

    def in_order(self, rows: Ints) -> Ints:
        """These rows by group, and within a group by their coordinates."""
        return rows[np.lexsort((*self.positions[rows].T[::-1], self.groups[rows]))]


@dataclass(frozen=True, eq=False)
class Side:
    """The side formulas of a design, on its rows."""

    formulas: SideFormulas = field(default_factory=SideFormulas)
    dispersion: SideColumns | None = None
    occasions: Occasions | None = None
    zero: SideColumns | None = None

    def only(self, *names: str) -> "Side":
        """The same with none but these formulas."""
        kept = {_FIELDS[name]: getattr(self, _FIELDS[name]) for name in names}
        return Side(self.formulas.only(*names), **kept)

    def without(self, name: str) -> "Side":
        """The same with all but this one."""
        return self.only(*(other for other in _FIELDS if other != name))

    def take(self, rows: Ints) -> Self:
        """The predictors on these rows."""
        dispersion, zero = (own and own.take(rows) for own in (self.dispersion, self.zero))
        return replace(self, dispersion=dispersion, zero=zero)


NO_SIDE = Side()


class SideValues(NamedTuple):
    """The variables of the side formulas, by their parts."""

    effects: dict[Expression, Variable]
    offsets: dict[Expression, Variable]
    positions: dict[Expression, Variable]
    groups: dict[Expression, Variable]

    def sources(self) -> Iterator[tuple[Source, Variable]]:
        """All of them, to be searched for missing values."""
        return (item for part in self for item in part.items())

    def at(self, rows: Ints) -> "SideValues":
        """The same on some rows."""
        return SideValues(*({v: take(x, rows) for v, x in part.items()} for part in self))


def evaluate_side(formulas: SideFormulas, evaluator: Evaluator, like: Side = NO_SIDE) -> SideValues:
    """The variables on every row. What was a factor in the design that they are `like` is one."""
    values = SideValues({}, {}, {}, {})
    for name, predictor in formulas.predictors.items():
        known = own.layouts if (own := getattr(like, _FIELDS[name])) else {}
        with naming(name):
            for v in predictor.variables:
                values.effects[v] = (
                    evaluate_like(v, known[v], evaluator) if known else evaluator.variable(v)
                )
            values.offsets.update({v: evaluator.numbers(v) for v in predictor.offsets})
    if correlation := formulas.correlation:
        as_labels = correlation.spelling.positions == "labels"
        as_labels |= bool(like.occasions and like.occasions.levels)
        read = evaluator.labels if as_labels else evaluator.variable
        with naming(correlation):
            values.positions.update({v: read(v) for v in correlation.positions})
            values.groups.update({v: evaluator.labels(v) for v in correlation.groups})
    return values


def build_side(
    formulas: SideFormulas, values: SideValues, weighted: Bools, index: "pd.Index[Any]"
) -> Side:
    """The side of a design, from the values on its rows."""
    predictors, correlation = {}, formulas.correlation
    for name, predictor in formulas.predictors.items():
        with naming(name):
            predictors[_FIELDS[name]] = _side_columns(name, predictor, values, weighted)
    occasions = _occasions(correlation, values, index, None) if correlation else None
    return Side(formulas, occasions=occasions, **predictors)


def code_side(side: Side, values: SideValues, index: "pd.Index[Any]") -> Side:
    """The same side on complete new rows."""
    predictors, correlation, n = {}, side.formulas.correlation, len(index)
    for name, predictor in side.formulas.predictors.items():
        own = getattr(side, _FIELDS[name])
        effects = {v: conformed(v, layout, values.effects[v]) for v, layout in own.layouts.items()}
        X = fill_columns(own.columns, effects, n)
        predictors[_FIELDS[name]] = replace(own, X=X, offset=_offset(predictor, values, n))
    levels = side.occasions.levels if side.occasions else None
    occasions = _occasions(correlation, values, index, levels) if correlation else None
    return Side(side.formulas, occasions=occasions, **predictors)


def _offset(predictor: Predictor, values: SideValues, n: int) -> Floats:
    return sum(
        (as_numbers(values.offsets[v]) for v in dict.fromkeys(predictor.offsets)), np.zeros(n)
    )


def _side_columns(
    name: str, predictor: Predictor, values: SideValues, weighted: Bools
) -> SideColumns:
    """For the dispersion, `~ 0 + f` is the model `~ f` and is coded like it."""
    effects = {v: as_effect(v, values.effects[v]) for v in predictor.variables}
    layouts, n = {v: layout_of(variable) for v, variable in effects.items()}, weighted.size
    implied = name == "dispformula"  # its intercept is the family's own parameter
    if recoded := implied and not predictor.intercept:
        written = plan_columns(predictor.terms, False, layouts)
        if len(written) not in dependent_columns(
            fill_columns([*written, ()], effects, n)[weighted]
        ):
            raise FormulaError(
                f"{predictor} has no intercept, which would fix the dispersion where its "
                "terms are zero; remove the '0 +' or '- 1'"
            )
    columns = plan_columns(predictor.terms, implied or predictor.intercept, layouts)
    X = fill_columns(columns, effects, n)
    dependent = set(dependent_columns(X[weighted]))
    if len(dependent) > recoded:
        names = listing([column_name(columns[j]) for j in sorted(dependent)], 10)
        message = f"dropped columns of {name} that are collinear with earlier ones: {names}"
        notify(message, CollinearityWarning)
    kept = [j for j in range(implied, len(columns)) if j not in dependent]
    offset = _offset(predictor, values, n)
    return SideColumns(X[:, kept], offset, tuple(columns[j] for j in kept), layouts)


def _occasions(
    correlation: Correlation,
    values: SideValues,
    index: "pd.Index[Any]",
    levels: tuple[str, ...] | None,
) -> Occasions:
    codes = [factor.codes for factor in values.groups.values() if isinstance(factor, Factor)]
    groups = cross(codes)[0] if codes and len(index) else np.zeros(len(index), np.int32)
    positions, kind = np.empty((len(index), len(values.positions))), correlation.spelling.positions
    with naming(correlation):
        for column, (v, variable) in zip(positions.T, values.positions.items(), strict=True):
            if isinstance(variable, np.ndarray):
                column[:] = _whole(v, variable, index) if kind == "steps" else variable
            elif isinstance(variable, Factor) and kind in ("steps", "labels"):
                if levels is None and kind == "steps":
                    _check_order(v, variable)
                levels = levels or variable.levels
                column[:] = variable.on_known_levels(levels, str(v)).codes
            else:
                raise DataError(f"{v} holds {describe(variable)}, but distances need numbers")
    return Occasions(groups, positions, levels)


def _whole(time: Expression, values: Floats, index: "pd.Index[Any]") -> Floats:
    rounded = np.rint(values)
    if (broken := np.abs(values - rounded) > _WHOLE).any():
        raise DataError(
            f"{time} is not a whole number {where(broken, index)}; for continuous time use car1, "
            f"and for equally spaced visits write factor({time})"
        )
    return rounded


def _check_order(time: Expression, factor: Factor) -> None:
    if factor.kind in ("date", "mixed"):
        raise DataError(f"{time} holds {describe(factor)}; convert it to a number of steps")
    check_text_order(time, factor)
