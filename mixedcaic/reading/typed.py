"""The options, for a file that carries its own names and types."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from lmm.design.data.labels import label, listing
from lmm.errors import DataError, MixedCaicWarning, notify
from mixedcaic.reading.cells import Cells
from mixedcaic.reading.dates import as_dates
from mixedcaic.reading.numerals import EXACT_IN_A_DOUBLE
from mixedcaic.reading.options import MISSING, Options
from mixedcaic.reading.table import check_names


def apply_options(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """The columns that are wanted, in the types that are asked for."""
    if options.skip:
        raise DataError("this file has no lines to skip; only text files and workbooks have")
    if options.command_line:
        named = [name for name in frame.index.names if name and name not in frame.columns]
        frame = frame.reset_index(named).set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    frame.columns = pd.Index([str(name).strip() for name in frame.columns])
    check_names(list(frame.columns), options)
    frame = frame.loc[:, [options.wants(name) for name in frame.columns]].copy()
    for name in frame.columns:
        if options.missing != MISSING:
            _notice_kept(frame[name], options)
        if name in options.text:
            frame[name] = _as_text(frame[name])
        elif name in options.numbers:
            frame[name] = _as_numbers(frame[name])
        elif name in options.dates and frame[name].dtype.kind != "M":
            texts = _as_text(frame[name]).fillna("").to_numpy(dtype=object)
            cells = Cells.gather(name, texts, np.arange(len(frame)) + 1, options)
            frame[name] = as_dates(cells)
    return frame


def _notice_kept(column: "pd.Series[Any]", options: Options) -> None:
    """These formats declare their own missing values, so `missing` changes nothing."""
    cells = set(column.dropna().astype(str).str.removesuffix(".0"))
    if kept := cells.intersection(options.missing):
        notify(
            f"column {column.name!r} keeps {listing(sorted(kept))}, since only text files and "
            "workbooks take other missing values; declare them in the file, or mask them later",
            MixedCaicWarning,
        )


def _as_text(column: "pd.Series[Any]") -> "pd.Series[Any]":
    return column.astype(object).map(lambda value: label(_exact(value)), na_action="ignore")


def _as_numbers(column: "pd.Series[Any]") -> Any:
    values = column.astype(object)
    try:
        if column.dtype.kind in "iu" and column.abs().gt(EXACT_IN_A_DOUBLE - 1).any():
            return column  # as floats, which a missing value would make them, long ids merge
        if infer_dtype(values) == "decimal":
            exact = [_exact(value) for value in values]
            if infer_dtype(exact) == "integer" and values.dropna().abs().max() >= EXACT_IN_A_DOUBLE:
                return pd.array(exact, dtype="Int64")
        return pd.to_numeric(values)
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"column {column.name!r} is not all numbers: {error}") from None


def _exact(value: Any) -> Any:
    """A whole Decimal as an integer, since a float would merge long ids."""
    is_whole = isinstance(value, Decimal) and value == value.to_integral_value()
    return int(value) if is_whole else value
