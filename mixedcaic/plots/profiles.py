"""A model's mean along one column, within a group and with the other columns held fixed."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lmm import MixedModel
from lmm.design import RandomTerm
from lmm.design.data.table import find_column, read_values
from lmm.design.data.values import Factor
from lmm.errors import OptionError
from lmm.formula import Expression, columns_in
from lmm.model import fit_of
from lmm.runtime.arrays import Floats, Ints
from mixedcaic.plots.arguments import groupings

_GRID_POINTS = 60


class Profile(NamedTuple):
    """The mean response at some places on the axis, with and without the group's effects."""

    x: Floats
    own: Floats
    population: Floats


class Profiles:
    """The profiles of a model along the column `x`, for the groups of one term.

    Attributes
    ----------
    places, ticks
        Where each row used lies on the axis, and the labels of 0, 1, ... if `x` is a factor.
    included, omitted
        The grouping factors that are constant within every group, and the others.
    held
        The covariates that vary within a group.
    """

    def __init__(self, model: MixedModel, x: str, term: RandomTerm) -> None:
        fit = fit_of(model, "this plot needs")
        design, side = fit.design, fit.design.side.only(*fit.family.mean_needs)
        self._model, self._x, self._offset = model, x, design.offset_argument
        self._data = design.data.iloc[design.rows]
        self.places, self.ticks = _axis(find_column(self._data, x))

        factors = groupings(model)
        self.included = [name for name, f in factors.items() if not _varies(f.codes, term.codes)]
        self.omitted = [name for name in factors if name not in self.included]

        coding = design.coding
        grouping = {c for t in coding.terms for c in columns_in(t.grouping.expression)}
        covariates = [c for v in (*coding.layouts, *coding.offsets) for c in columns_in(v)]
        covariates += [c for s in design.formula.smooths for c in _columns(s.expressions)]
        covariates += side.formulas.columns
        if x in columns_in(design.formula.response) and x not in covariates:
            raise OptionError(f"x must be a covariate, but {x!r} is the response")
        others = [c for c in dict.fromkeys([*covariates, *grouping]) if c != x and c in self._data]
        self._values = {name: _axis(self._data[name])[0] for name in others}
        self._labelled = {name for name in others if _axis(self._data[name])[1]}
        self.held = [c for c in others if c in covariates and _varies(self._values[c], term.codes)]
        if self._offset is not None and _varies(self._offset, term.codes):
            self.held.append("the offset")

        owners = [own for own in (coding, side.dispersion, side.zero) if own]
        as_factors = _columns(v for own in owners for v, x in own.layouts.items() if x.contrasts)
        self.continuous = not self.ticks and x not in {*as_factors, *grouping}

    def of(self, rows: Ints) -> Profile:
        """The profile of the group with these rows, over its own range of `x`."""
        x, first = np.unique(self.places[rows], return_index=True)
        along: Any = self._data[self._x].iloc[rows[first]].array
        if self.continuous and x.size > 1:
            along = x = np.linspace(x[0], x[-1], _GRID_POINTS)
        new = {self._x: along}
        for name, values in self._values.items():
            typical = _commonest if name in self._labelled else _median
            new[name] = self._data[name].iloc[np.full(x.size, rows[typical(values[rows])])].array
        offset = None
        if self._offset is not None:
            offset = np.full(x.size, self._offset[rows[_median(self._offset[rows])]])

        def mean(effects: list[str]) -> Floats:
            frame = pd.DataFrame(new)
            fit = self._model.predict(frame, type="response", re_form=effects, offset=offset)
            return np.asarray(fit)

        return Profile(x, mean(self.included), mean([]))


def _axis(column: "pd.Series[Any]") -> tuple[Floats, tuple[str, ...]]:
    """Numbers stay, and labels become 0, 1, ... A missing value is NaN."""
    values = read_values(column)
    if not isinstance(values, Factor):
        return values, ()
    present = np.unique(values.codes[values.codes >= 0])
    places = np.where(values.codes < 0, np.nan, np.searchsorted(present, values.codes))
    return places, tuple(values.levels[j] for j in present)


def _columns(expressions: Iterable[Expression]) -> list[str]:
    return [name for expression in expressions for name in columns_in(expression)]


def _varies(values: Floats | Ints, groups: Ints) -> bool:
    return bool(pd.Series(values).groupby(groups).nunique().max() > 1)


def _median(values: Floats) -> int:
    """The position of the lower median, which unlike a mean is a value that the model has seen."""
    return int(np.argsort(values)[(values.size - 1) // 2])


def _commonest(values: Floats) -> int:
    _, first, counts = np.unique(values, return_index=True, return_counts=True)
    return int(first[counts.argmax()])
