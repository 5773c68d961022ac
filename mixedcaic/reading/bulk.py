"""The fast way through a long and regular text file, by pandas' parser.

It gives up at anything irregular, and leaves it to the reader that goes row by row.
"""

import csv
import io
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lmm.runtime.arrays import Bools
from mixedcaic.reading.layout import Grid, Row, body_width, find_header, is_blank, tidy
from mixedcaic.reading.numerals import EXACT_IN_A_DOUBLE, evident_mark, is_number
from mixedcaic.reading.options import WHITESPACE, Options

# Before 3.1, pandas' parser can lose the last bit of a float unless it is asked not to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_BLOCK = 2**17  # bytes scanned at a time, so that the work stays in the cache


def cut_in_bulk(text: str, sep: str, sample: Sequence[Row], options: Options) -> Grid | None:
    """The grid of a file that starts with the rows in `sample`, if each line is one full row."""
    if not sep.isascii() or (options.header or 0) >= sample[-1].line:
        return None
    position = find_header(sample, options)
    header, body = sample[position], sample[position + 1 :]
    if not body or {len(row.cells) for row in body} != {width := body_width(header, body)}:
        return None
    content = text.encode().split(b"\n", body[0].line - 1)[-1]
    samples = _numeric_samples(header, body, options)
    marks = {mark for cells in samples.values() for mark in map(evident_mark, cells) if mark}
    mark = options.decimal or ("," if marks == {","} else ".")
    settled = bool(options.decimal) or marks == {mark} or (sep == "," and not marks)
    whole = {j for j, cells in samples.items() if all(map(str.isdigit, cells))}
    numeric = set(samples) if settled else whole
    if whole and _has_leading_zero(content, sep):
        numeric = numeric - whole

    def parse(numeric: Collection[int]) -> list[NDArray[Any]] | None:
        return _parse(content, sep, mark, width, numeric, options)

    columns = parse(numeric)
    if columns and (
        unsafe := {j for j in numeric if not _is_safe(columns[j], j in whole, settled)}
    ):
        numeric = numeric - unsafe
        columns = parse(numeric)
    if columns is None or (kept := _full_rows(content, sep, columns)) is None:
        return None
    if not kept.all():
        columns = [column[kept] for column in columns]
        for j in whole & numeric:  # blank rows have made floats of these
            if (columns[j] == np.trunc(columns[j])).all():
                columns[j] = columns[j].astype(np.int64)
    return Grid(header, columns, body[0].line + np.flatnonzero(kept), sep, frozenset(marks))


def _numeric_samples(header: Row, body: Sequence[Row], options: Options) -> dict[int, set[str]]:
    """The distinct cells of each column that starts with nothing but numbers."""
    if any(map(is_number, options.missing)):
        return {}  # pandas would compare these by value, and we do by spelling
    width, samples = len(body[0].cells), {}
    names = ["", *header.cells] if width > len(header.cells) else header.cells[:width]
    for j, name in enumerate(map(tidy, names)):
        cells = {row.cells[j].strip() for row in body} - {"", *options.missing}
        is_plain = str.isdigit if name in options.groups else is_number
        if name and name not in options.text and cells and all(map(is_plain, cells)):
            samples[j] = cells
    return samples


def _has_leading_zero(content: bytes, sep: str) -> bool:
    """Whether any cell starts as 007 does."""
    codes = np.frombuffer(content, dtype=np.uint8)
    for start in range(0, len(codes), _BLOCK):
        block = codes[start : start + _BLOCK + 2]
        before, first, second = block[:-2], block[1:-1], block[2:]
        opens = (before == ord(sep)) | (before <= ord('"'))  # a line end, a space or a quote
        if (opens & (first == ord("0")) & (second >= ord("0")) & (second <= ord("9"))).any():
            return True
    return content[:1] == b"0" and content[1:2].isdigit()


def _parse(
    content: bytes, sep: str, mark: str, width: int, numeric: Collection[int], options: Options
) -> list[NDArray[Any]] | None:
    """The columns, if there is a row for each line. Those not in `numeric` stay text."""
    missing: Any = {j: ["", *options.missing] for j in numeric}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `_is_safe` finds these
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if sep == WHITESPACE else sep,
                header=None,
                dtype={j: object for j in range(width) if j not in numeric},
                na_values=missing,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                decimal=mark,
                **_EXACT,
            )
    except (ValueError, OverflowError):
        return None
    lines = content.count(b"\n") + (not content.endswith(b"\n"))
    return [frame[j].to_numpy() for j in range(width)] if frame.shape == (lines, width) else None


def _is_safe(column: NDArray[Any], whole: bool, settled: bool) -> bool:
    """Whether pandas has read a column as we would: no stray cell, lost digit or doubtful mark."""
    if column.dtype != np.float64:
        return bool(column.dtype == np.int64)
    if whole:  # these may be ids, among which 1.1 and 1.10 differ
        inexact = (np.abs(column) >= EXACT_IN_A_DOUBLE) | (column > np.floor(column))
        return settled and not inexact.any()
    return settled


def _full_rows(content: bytes, sep: str, columns: list[NDArray[Any]]) -> Bools | None:
    """Which rows are not blank, or None if one is short: pandas pads both without a word."""
    last = columns[-1]
    kept = np.ones(len(last), dtype=bool)
    doubtful = np.flatnonzero(last == "" if last.dtype == object else np.isnan(last)).tolist()
    if not doubtful:
        return kept
    lines = content.split(b"\n")
    rows = csv.reader((lines[i].decode() for i in doubtful), delimiter=sep, skipinitialspace=True)
    try:
        for i, cells in zip(doubtful, rows, strict=True):
            cells = lines[i].decode().split() if sep == WHITESPACE else cells
            kept[i] = not is_blank(cells)
            if kept[i] and len(cells) != len(columns):
                return None
    except (csv.Error, ValueError):
        return None
    return kept
