"""The fast way through a long and regular text file, by pandas' parser.

It gives up at anything irregular, and leaves it to the reader that goes row by row.
"""

import csv
import io
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mixedcaic.reading.layout import Grid, Row, body_width, find_header, is_blank, tidy
from mixedcaic.reading.numerals import evident_mark, is_number
from mixedcaic.reading.options import WHITESPACE, Options


def cut_in_bulk(text: str, sep: str, sample: Sequence[Row], options: Options) -> Grid | None:
    """The grid of a file that starts with the rows in `sample`, if each line is one full row."""
    if not sep.isascii() or (options.header or 0) >= sample[-1].line:
        return None
    position = find_header(sample, options)
    header, body = sample[position], sample[position + 1 :]
    if not body or len(body[0].cells) != (width := body_width(header, body)):
        return None
    if any(len(row.cells) != width for row in body):
        return None
    mark, decimals = _decimal_columns(header, body, options)
    content = text.split("\n", body[0].line - 1)[-1].rstrip("\n")
    try:
        frame = pd.read_csv(
            io.BytesIO(content.encode()),
            sep=r"\s+" if sep == WHITESPACE else sep,
            header=None,
            dtype={j: np.float64 if j in decimals else object for j in range(width)},
            na_values={j: ["", *options.missing] for j in decimals},
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            decimal=mark,
            float_precision="round_trip",
        )
    except ValueError:
        return None
    if frame.shape != (content.count("\n") + 1, width):
        return None
    columns = [frame[j].to_numpy() for j in range(width)]

    # pandas pads short and blank rows without a word, so look at those that end in nothing.
    last, kept = columns[-1], np.ones(len(frame), dtype=bool)
    doubtful = np.flatnonzero(np.isnan(last) if width - 1 in decimals else last == "").tolist()
    if doubtful:
        lines = content.split("\n")
        rows = csv.reader((lines[i] for i in doubtful), delimiter=sep, skipinitialspace=True)
        try:
            for i, cells in zip(doubtful, rows, strict=True):
                kept[i] = not is_blank(cells)
                if kept[i] and (len(cells) != width or sep == WHITESPACE):
                    return None
        except (csv.Error, ValueError):
            return None
        columns = [column[kept] for column in columns]
    marks = frozenset({mark} if decimals else ())
    return Grid(header, columns, body[0].line + np.flatnonzero(kept), sep, marks)


def _decimal_columns(header: Row, body: Sequence[Row], options: Options) -> tuple[str, set[int]]:
    """A decimal mark, and the columns that the sample shows to be measurements written with it."""
    if any(map(is_number, options.missing)):
        return ".", set()  # pandas would compare these by value, and we do by spelling
    labels = {"", *options.text, *(options.groups or ())}
    found: dict[str | None, set[int]] = {".": set(), ",": set()}
    for j, name in enumerate(header.cells, start=len(body[0].cells) > len(header.cells)):
        if j < len(body[0].cells) and tidy(name) not in labels:
            cells = {row.cells[j].strip() for row in body} - {"", *options.missing}
            marks = set(map(evident_mark, cells)) - {None}
            if len(marks) == 1 and all(map(is_number, cells)):
                found[marks.pop()].add(j)
    mark = options.decimal or ("," if found[","] else ".")
    return mark, found[mark]
