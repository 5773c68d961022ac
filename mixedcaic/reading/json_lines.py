"""JSON Lines: an object on each line, whose keys name the columns."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lmm.design.data.labels import label
from lmm.errors import DataError, MixedCaicWarning, notify
from mixedcaic.reading.layout import Grid, Row
from mixedcaic.reading.limits import BYTES_AS_TEXT, check_cells
from mixedcaic.reading.numerals import is_number
from mixedcaic.reading.options import Options
from mixedcaic.reading.table import build_frame


class _Number(str):
    """A number as it is spelled, which is not a string in quotes."""


_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
# Numbers stay as they are spelled, so that one set of rules serves these and other text files.
_DECODER = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=_Number)


def is_json(text: str) -> bool:
    """Whether a file opens with a JSON object, or with a list of them."""
    return bool(_OPENING.match(text))


def read_json_lines(text: str, options: Options) -> pd.DataFrame:
    """The frame of a JSON Lines file. A key that a line lacks is missing there."""
    records = {
        number: _record(line, number)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip() and number not in options.skip
    }
    names = list(dict.fromkeys(name for record in records.values() for name in record))
    if not names:
        raise DataError("the file is empty")
    check_cells(len(records) * len(names), BYTES_AS_TEXT)
    columns = [
        np.array([_text(record.get(name)) for record in records.values()], dtype=object)
        for name in names
    ]
    quoted = [name for name in names if _has_quoted_numbers(name, records.values(), options)]
    for name in quoted:
        notify(
            f"column {name!r} has numbers in quotes, so it was read as labels; confirm this with "
            f"{options.spell('text', name)}, or use {options.spell('numbers', name)}",
            MixedCaicWarning,
        )
    grid = Grid(Row(1, names), columns, np.array(list(records)), None)
    return build_frame(grid, replace(options, text=(*options.text, *quoted)))


def _has_quoted_numbers(name: str, records: Iterable[dict[str, Any]], options: Options) -> bool:
    """Whether a column is declared as text but looks like numbers, as ids often do."""
    if name in (*options.text, *options.numbers, *options.dates) or not options.wants(name):
        return False
    values = [value for record in records if (value := record.get(name)) is not None]
    return all(type(value) is str for value in values) and any(map(is_number, set(values)))


def _record(line: str, number: int) -> dict[str, Any]:
    try:
        record = _DECODER.decode(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise DataError(
            f"line {number} is not one whole JSON object: {line[:60]!r}; save the file as JSON "
            "Lines, with an object on each line"
        )
    return record


def _text(value: Any) -> str:
    return "" if value is None else label(value)
