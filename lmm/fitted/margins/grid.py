"""The reference grid: every combination of the factors' levels, with covariates at their means."""

import math
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from lmm.design import Design
from lmm.design.variables.evaluation import Evaluator
from lmm.errors import OptionError
from lmm.formula import Name, columns_in

_MOST_ROWS = 250_000


def grid_values(design: Design, at: Mapping[str, Any] | None) -> dict[str, "pd.Series[Any]"]:
    """Those of each column that the fixed part uses. A number with two values keeps both."""
    formula, coding = design.formula, design.coding
    variables = [*(v for term in formula.fixed for v in term), *formula.offsets]
    variables += [v for smooth in design.smooths if smooth.grouping is None for v in smooth.effects]
    variables += [v for smooth in design.smooths if smooth.fixed for v in smooth.effects]
    columns = set(design.data.columns) - coding.constants
    names = [name for v in variables for name in columns_in(v) if name in columns]
    levels = {
        (name, len(layout.names))
        for v, layout in coding.layouts.items()
        for name in columns_in(v)
        if layout.contrasts and v in variables
    }
    rows, values = design.rows[design.weights > 0], {}
    for name in dict.fromkeys(names):
        column = design.data[name].iloc[rows]
        distinct = column.drop_duplicates().reset_index(drop=True)
        is_number = isinstance(Evaluator(distinct.to_frame(), {}).variable(Name(name)), np.ndarray)
        if is_number and len(distinct) > 2 and (name, len(distinct)) not in levels:
            values[name] = pd.Series([column.astype(float).mean()])
        else:
            codes = Evaluator(distinct.to_frame(), {}).labels(Name(name)).codes
            values[name] = distinct.iloc[np.unique(codes, return_index=True)[1]]
    if not isinstance(at, Mapping | None):
        raise TypeError(f"at maps columns to their values, as in {{'x': [0, 1]}}, not {at!r}")
    for name, given in (at or {}).items():
        values[known(name, values, "at")] = pd.Series(listed(given)).drop_duplicates()
        if values[name].empty or values[name].isna().any():
            raise OptionError(f"at needs values for {name!r}, none of them missing")
    return values


def crossed(values: Mapping[str, "pd.Series[Any]"], order: Sequence[str]) -> pd.DataFrame:
    """Every combination of these columns' values. The first varies fastest."""
    sizes = [len(values[name]) for name in order]
    if (count := math.prod(sizes)) > _MOST_ROWS:
        raise OptionError(f"the grid would have {count:,} rows; choose fewer levels with at=")
    places = np.unravel_index(np.arange(count), sizes, order="F") if sizes else ()
    columns = zip(order, places, strict=True)
    return pd.DataFrame({x: values[x].iloc[own].array for x, own in columns}, pd.RangeIndex(count))


def listed(given: Any) -> list[Any]:
    """One value, several, or none."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def known(name: Any, values: Mapping[str, Any], option: str) -> str:
    """The name, if it is that of a column of the grid."""
    if not (isinstance(name, str) and name in values):
        close = get_close_matches(str(name), list(values), 1)
        advice = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(values) or 'none'}"
        raise OptionError(f"{option} has {name!r}, which is no column of the fixed part; {advice}")
    return str(name)
