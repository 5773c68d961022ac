"""Dates that a file spells as text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from lmm.design.data.labels import english_order, is_date
from lmm.errors import DataError, MixedCaicWarning, notify
from mixedcaic.reading.cells import Cells
from mixedcaic.reading.options import Options

_DAYS = (
    *("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y"),
    *("%d-%b-%Y", "%d-%B-%Y", "%d-%b-%y", "%b-%d-%Y", "%B-%d-%Y"),
)
# A year of two digits is taken from 1969 to 2068. Beyond this, it may well be a year of birth.
_LATEST = 2035

_CLOCKS = ("", "-%H:%M", "-%H:%M:%S", "-%I:%M-%p", "-%I:%M:%S-%p")
_YEAR_AT_EITHER_END = re.compile(r"[0-9]{2}-[0-9]{2}-[0-9]{2}\b")  # 24-03-13
_PUNCTUATION = re.compile(r"[-/., ]+")


def as_dates(cells: Cells) -> Any:
    """The column as dates, if one way of writing them fits every cell."""
    readings = _readings(cells.values)
    if not readings:
        odd = next((j for j, value in enumerate(cells.values) if not _readings([value])), 0)
        raise DataError(
            f"{cells.cite(odd)}, which is no clear date, or is written unlike the others; write "
            "each as year-month-day, as in 2024-03-31"
        )
    if (differ := readings[0] != readings[-1]).any():
        raise DataError(
            f"{cells.cite(int(differ.argmax()))}, and no cell shows whether the day or the month "
            "comes first; write each date as year-month-day, as in 2024-03-31"
        )
    if (late := readings[0].year > _LATEST).any() and not re.search("[0-9]{4}", cells.values[0]):
        raise DataError(
            f"{cells.cite(int(late.argmax()))}, which could be in either century; write each date "
            "as year-month-day, as in 1965-03-31"
        )
    return readings[0].array.take(cells.codes, allow_fill=True)


def notice_order(cells: Cells, options: Options) -> None:
    """Give a notice if these labels are dates whose order as text is not that in time."""
    if not cells.values or not all(map(is_date, cells.values)):
        return
    if all(value[:4].isdigit() and value[5:7].isdigit() for value in cells.values):
        return  # the year comes first
    order = np.array(sorted(range(len(cells.values)), key=lambda j: english_order(cells.values[j])))
    readings = _readings(cells.values)
    if readings and all(dates[order].is_monotonic_increasing for dates in readings):
        return
    cure = f"use {options.spell('dates', cells.name)}"
    if not readings or not readings[0].equals(readings[-1]):
        cure = "write them as year-month-day"
    notify(
        f"{cells.cite(0)}, and such dates are read as text, which does not sort in time order; "
        f"{cure}, or confirm this with {options.spell('text', cells.name)}",
        MixedCaicWarning,
    )


def _readings(values: list[str]) -> list[pd.DatetimeIndex]:
    """The dates under each way of writing them that fits all the values."""
    if any(map(_YEAR_AT_EITHER_END.match, values)):
        return []
    if all(re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", value) for value in values):
        has_zone = any(re.search(r"[-+Z]", value[10:]) for value in values)
        candidates = [pd.to_datetime(values, format="ISO8601", errors="coerce", utc=has_zone)]
    else:
        plain = [_PUNCTUATION.sub("-", value) for value in values]
        candidates = [
            pd.to_datetime(plain, format=form, errors="coerce")
            for form in (day + clock for day in _DAYS for clock in _CLOCKS)
            if not pd.to_datetime(plain[:1], format=form, errors="coerce").hasnans
        ]
    return [dates for dates in candidates if not dates.hasnans]
