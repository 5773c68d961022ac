"""The fast way through a long and regular text file, by pandas' parser.

It gives up at anything irregular, and leaves it to the reader that goes row by row.
"""

import csv
import io
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype

from lmm.runtime.arrays import Bools
from mixedcaic.reading.layout import Column, Grid, Row, body_width, is_blank, is_text, split, tidy
from mixedcaic.reading.limits import BYTES_AS_NUMBER, check_cells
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
    header, body = split(sample, options)
    if not body or {len(row.cells) for row in body} != {width := body_width(header, body)}:
        return None
    if max(options.skip, default=0) > body[0].line:
        return None
    content = _from_line(text, body[0].line)
    lines = _count_lines(content)
    check_cells(lines * width, BYTES_AS_NUMBER)
    samples = _numeric_samples(header, body, options)
    marks = {mark for cells in samples.values() for mark in map(evident_mark, cells) if mark}
    mark = options.decimal or ("," if marks == {","} else ".")
    settled = bool(options.decimal) or marks == {mark} or (sep == "," and not marks)
    whole = {j for j, cells in samples.items() if all(map(str.isdigit, cells))}
    numeric = set(samples) if settled else whole
    if whole and _has_leading_zero(content, sep):
        numeric = numeric - whole

    def parse(numeric: Collection[int]) -> list[Column] | None:
        # pandas is much faster on text that it finds for itself, but may find numbers further down.
        texts = set(range(width)) - set(numeric)
        words = {j for j in texts if any(_is_word(row.cells[j]) for row in body)}
        columns = _parse(content, sep, mark, numeric, texts - words, options)
        if columns and any(infer_dtype(x) != "string" for j, x in enumerate(columns) if j in words):
            columns = _parse(content, sep, mark, numeric, texts, options)
        return columns if columns and (len(columns[0]), len(columns)) == (lines, width) else None

    columns = parse(numeric)
    if columns and (
        unsafe := {j for j in numeric if not _is_safe(np.asarray(columns[j]), j in whole, settled)}
    ):
        numeric = numeric - unsafe
        columns = parse(numeric)
    if columns is None or (kept := _full_rows(content, sep, columns)) is None:
        return None
    if not kept.all():
        columns = [column[kept] for column in columns]
        for j in whole & numeric:  # blank rows have made floats of these
            numbers = np.asarray(columns[j])
            if (numbers == np.trunc(numbers)).all():
                columns[j] = numbers.astype(np.int64)
    return Grid(header, columns, body[0].line + np.flatnonzero(kept), sep, frozenset(marks))


def _from_line(text: str, line: int) -> bytes:
    """The bytes of a text from this line on."""
    start = 0
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    return text[start:].encode()


def _count_lines(content: bytes) -> int:
    blocks = _blocks(content, overlap=0)
    ends = sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
    return ends + (not content.endswith(b"\n"))


def _is_word(cell: str) -> bool:
    """Whether a cell is likely to make pandas read its column as text."""
    return not is_number(cell.strip()) and cell.strip().casefold() not in ("", "true", "false")


def _numeric_samples(header: Row, body: Sequence[Row], options: Options) -> dict[int, set[str]]:
    """The distinct cells of each column that starts with nothing but numbers."""
    if any(map(is_number, options.missing)):
        return {}  # pandas would compare these by value, and we do by spelling
    width, samples = len(body[0].cells), {}
    names = ["", *header.cells] if width > len(header.cells) else header.cells[:width]
    for j, name in enumerate(map(tidy, names)):
        name = name if header.line else f"V{j + 1}"
        cells = {row.cells[j].strip() for row in body} - {"", *options.missing}
        is_plain = str.isdigit if name in options.groups else is_number
        if (
            name
            and name not in options.text + options.dates
            and cells
            and all(map(is_plain, cells))
        ):
            samples[j] = cells
    return samples


def _blocks(content: bytes, overlap: int) -> Iterator[NDArray[np.uint8]]:
    codes = np.frombuffer(content, dtype=np.uint8)
    return (codes[start : start + _BLOCK + overlap] for start in range(0, len(codes), _BLOCK))


def _has_leading_zero(content: bytes, sep: str) -> bool:
    """Whether any cell starts as 007 does."""
    for block in _blocks(content, overlap=2):
        before, first, second = block[:-2], block[1:-1], block[2:]
        opens = (before == ord(sep)) | (before <= ord('"'))  # a line end, a space or a quote
        if (opens & (first == ord("0")) & (second >= ord("0")) & (second <= ord("9"))).any():
            return True
    return content[:1] == b"0" and content[1:2].isdigit()


def _has_leading_space(content: bytes, sep: str) -> bool:
    """Whether any cell starts with a space. Looking for them slows pandas' parser by half."""
    for block in _blocks(content, overlap=1):
        before, first = block[:-1], block[1:]
        if (((before == ord(sep)) | (before == ord("\n"))) & (first == ord(" "))).any():
            return True
    return content[:1] == b" "


def _parse(
    content: bytes,
    sep: str,
    mark: str,
    numeric: Collection[int],
    texts: Collection[int],
    options: Options,
) -> list[Column] | None:
    """The columns. Those in `texts` stay text, and only those in `numeric` have missing values."""
    missing: Any = {j: ["", *options.missing] for j in numeric}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `_is_safe` finds these
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=r"\s+" if sep == WHITESPACE else sep,
                header=None,
                dtype=dict.fromkeys(texts, object) or None,
                na_values=missing,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=_has_leading_space(content, sep),
                decimal=mark,
                **_EXACT,
            )
    except (ValueError, OverflowError):
        return None
    return [x.to_numpy() if isinstance(x.dtype, np.dtype) else x.array for _, x in frame.items()]


def _is_safe(column: NDArray[Any], whole: bool, settled: bool) -> bool:
    """Whether pandas has read a column as we would: no stray cell, lost digit or doubtful mark."""
    if column.dtype != np.float64:
        return bool(column.dtype == np.int64)
    if whole:  # these may be ids, among which 1.1 and 1.10 differ
        inexact = (np.abs(column) >= EXACT_IN_A_DOUBLE) | (column > np.floor(column))
        return settled and not inexact.any()
    return settled


def _full_rows(content: bytes, sep: str, columns: list[Column]) -> Bools | None:
    """Which rows are not blank, or None if one is short: pandas pads both without a word."""
    last = columns[-1]
    kept = np.ones(len(last), dtype=bool)
    doubtful = np.flatnonzero(last == "" if is_text(last) else np.isnan(last)).tolist()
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
