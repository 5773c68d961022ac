"""JSON Lines: an object on each line, whose keys name the columns."""

import json
import re
from typing import Any

import numpy as np

from lmm.design.data.labels import label
from lmm.errors import DataError
from mixedcaic.reading.layout import Grid, Row
from mixedcaic.reading.limits import BYTES_AS_TEXT, check_cells
from mixedcaic.reading.options import Options

_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
# Numbers stay as they are spelled, so that one set of rules serves these and other text files.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_json(text: str) -> bool:
    """Whether a file opens with a JSON object, or with a list of them."""
    return bool(_OPENING.match(text))


def read_json_lines(text: str, options: Options) -> Grid:
    """The grid of a JSON Lines file. A key that a line lacks is missing there."""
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
    return Grid(Row(1, names), columns, np.array(list(records)), None)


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
