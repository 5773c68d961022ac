"""Decide what a column of text holds: numbers, booleans or labels."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lmm.errors import DataError, MixedCaicWarning, notify
from lmm.runtime.arrays import Bools, Ints
from mixedcaic.reading.layout import tidy
from mixedcaic.reading.numerals import (
    EXACT_IN_A_DOUBLE,
    MARKS,
    NUMBER,
    as_python,
    evident_mark,
    is_ambiguous,
    is_amount,
    is_number,
)
from mixedcaic.reading.options import Options

_TRUTH = dict.fromkeys(["TRUE", "True", "true"], 1) | dict.fromkeys(["FALSE", "False", "false"], 0)
_NOT_A_NUMBER = frozenset({"NaN", "nan", "#N/A"})  # what programs write among numbers
_CODE = re.compile(r"[0-9]+[-_]?[^\W\d_]+|[^\W\d_]+[-_]?[0-9]+")  # 3a, or B12
_LEADING_ZERO = re.compile(r"^0[0-9]", re.MULTILINE)
_STRAIGHT = str.maketrans("‘’“”–—", "''\"\"--")
_WHOLE = re.compile(r"[-+0-9\n]*")


@dataclass(frozen=True, eq=False)
class Cells:
    """A column as `values[codes]`, with code -1 where it is missing."""

    name: str
    codes: Ints
    values: list[str]
    lines: Ints

    @classmethod
    def gather(cls, name: str, column: NDArray[Any], lines: Ints, options: Options) -> "Cells":
        """Each distinct cell is looked at once, however often it occurs."""
        codes, distinct = pd.factorize(column)
        cells = cls(name, codes, list(map(tidy, distinct.tolist())), lines)
        return cells.without({"", *options.missing})

    def without(self, missing: Collection[str]) -> "Cells":
        """The column with these values missing."""
        kept = np.array([value not in missing for value in self.values], dtype=bool)
        if kept.all():
            return self
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.codes]
        values = [value for value in self.values if value not in missing]
        return Cells(self.name, codes, values, self.lines)

    @cached_property
    def counts(self) -> Ints:
        """How often each value occurs."""
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    @cached_property
    def all_digits(self) -> bool:
        """Whether every value is digits alone."""
        joined = "".join(self.values)
        return joined.isascii() and joined.isdigit()

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks with which every value is a number."""
        return [m for m in MARKS if self.all_digits or all(map(NUMBER[m].fullmatch, self.values))]

    def where(self, test: Callable[[str], object]) -> Bools:
        """Which values pass a test."""
        return np.array([bool(test(value)) for value in self.values], dtype=bool)

    def cite(self, j: int) -> str:
        """The first cell with value j, for a message."""
        line = self.lines[np.argmax(self.codes == j)]
        return f"column {self.name!r} has {self.values[j][:60]!r} on line {line}"

    def spread(self, per_value: Any, missing: Any, dtype: Any) -> NDArray[Any]:
        """One entry for each value, as one for each row."""
        entries: NDArray[Any] = np.array([*per_value, missing], dtype=dtype)[self.codes]
        return entries


@dataclass(frozen=True)
class Convention:
    """What the rest of a file says about its decimal mark."""

    marks: Collection[str]
    sep: str | None


def convert(cells: Cells, convention: Convention, options: Options) -> Any:
    """The column as an array of the type that it holds."""
    if cells.name in options.text:
        return _as_text(cells)
    numeric = cells.without(_NOT_A_NUMBER)
    if cells.name in options.groups and cells.name not in options.numbers:
        return _as_groups(cells, numeric, options)
    if cells.name not in options.numbers:
        if numeric.values and all(value in _TRUTH for value in numeric.values):
            return _as_booleans(numeric)
        if _are_ids(numeric, options):
            return _as_text(numeric)
        if not numeric.marks and _are_labels(numeric):
            return _as_labels(cells, options)
    return _as_numbers(numeric, _decimal_mark(numeric, convention, options))


def _as_text(cells: Cells) -> Any:
    return pd.Series(cells.spread(cells.values, np.nan, object), copy=False).array


def _as_labels(cells: Cells, options: Options) -> Any:
    """Text, with a notice if one label seems to have been typed in two ways."""
    first: dict[str, int] = {}
    for j, value in enumerate(cells.values):
        twin = first.setdefault(" ".join(value.translate(_STRAIGHT).casefold().split()), j)
        if cells.values[twin] != value:
            notify(
                f"{cells.cite(j)} and also {cells.values[twin][:60]!r}, which count as different "
                f"labels; correct one, or confirm this with {options.spell('text', cells.name)}",
                MixedCaicWarning,
            )
            break
    return _as_text(cells)


def _as_booleans(cells: Cells) -> Any:
    truth, missing = cells.spread(map(_TRUTH.get, cells.values), 0, bool), cells.codes < 0
    return pd.arrays.BooleanArray(truth, missing) if missing.any() else truth


def _as_groups(cells: Cells, numeric: Cells, options: Options) -> Any:
    """Plain whole numbers sort as numbers. Any other id is text, so 1.1 and 1.10 stay apart."""
    if all(re.fullmatch(r"(0|-?[1-9][0-9]{0,14})(\.0)?", value) for value in numeric.values):
        return _as_numbers(numeric, ".")
    return _as_labels(cells, options)


def _as_numbers(cells: Cells, mark: str) -> Any:
    numerals, missing = as_python(cells.values, mark), cells.codes < 0
    numbers = cells.spread(map(float, numerals), np.nan, np.float64)
    if not numerals or not _WHOLE.fullmatch("\n".join(numerals)):
        return numbers
    if np.nanmax(np.abs(numbers)) < EXACT_IN_A_DOUBLE:
        return numbers if missing.any() else numbers.astype(np.int64)
    try:
        integers = cells.spread(map(int, numerals), 0, np.int64)
    except (OverflowError, ValueError):
        return numbers
    return pd.arrays.IntegerArray(integers, missing) if missing.any() else integers


def _are_ids(cells: Cells, options: Options) -> bool:
    """Whether these are digits that would lose something as numbers: leading zeros, or length."""
    if not cells.all_digits:
        return False
    if max(map(len, cells.values)) > 18:
        ids = cells.where(lambda value: (len(value), value) >= (19, str(2**63)))
    elif not options.command_line and _LEADING_ZERO.search("\n".join(cells.values)):
        ids = cells.where(_LEADING_ZERO.match)
    else:
        return False
    if ids.any():
        notify(
            f"{cells.cite(int(ids.argmax()))}, so it was read as text; confirm this with "
            f"{options.spell('text', cells.name)}, or use {options.spell('numbers', cells.name)}",
            MixedCaicWarning,
        )
    return bool(ids.any())


def _are_labels(cells: Cells) -> bool:
    """Whether a column that is not all numbers is meant as text."""
    numbers = cells.where(lambda value: is_number(value) or is_amount(value))
    if numbers.mean() <= 0.5 and cells.counts[numbers].sum() < cells.counts.sum() / 2:
        return True
    # Among ids such as 1, 2 and 3a, the 3a recurs. A slip of the finger does not.
    return all(
        value.isdigit() or (count > 1 and _CODE.fullmatch(value) and not is_number(value))
        for value, count in zip(cells.values, cells.counts.tolist(), strict=True)
    )


def _decimal_mark(cells: Cells, convention: Convention, options: Options) -> str:
    """The mark with which to read a column of numbers."""
    if convention.sep is None and "." in cells.marks and "," not in "".join(cells.values):
        return "."  # a workbook stores its numbers with a point, however it shows them
    marks = [mark for mark in cells.marks if options.decimal in (None, mark)]
    if not marks:
        raise _stray_cell(cells, options)
    if len(marks) == 1 or cells.all_digits or not (doubtful := cells.where(is_ambiguous)).any():
        return marks[0]
    has_comma = any("," in value for value in cells.values)
    if len(convention.marks) == 1 and convention.sep is not None:
        return next(iter(convention.marks))
    if convention.sep == "," and not has_comma:
        return "."
    doubt = f"{cells.cite(int(doubtful.argmax()))}, which may mark decimals or thousands"
    cure = f"say which with {options.spell('decimal', '.')} or {options.spell('decimal', ',')}"
    if has_comma or convention.sep == ";" or not doubtful.all():
        raise DataError(f"{doubt}; {cure}")
    notify(f"{doubt}, and was read as decimals; {cure}", MixedCaicWarning)
    return "."


def _stray_cell(cells: Cells, options: Options) -> DataError:
    def rows_read(mark: str) -> int:
        return int(cells.counts[cells.where(NUMBER[mark].fullmatch)].sum())

    mark = options.decimal or max(MARKS, key=rows_read)
    strays = ~cells.where(NUMBER[mark].fullmatch)
    first, others = int(strays.argmax()), int(cells.counts[strays].sum()) - 1
    value = cells.values[first]
    if evident_mark(value):
        fault, cure = f"does not have the decimal mark {mark!r}", "correct it"
    elif is_amount(value):
        fault, cure = "is not a plain number", "remove the sign or brackets"
    else:
        fault = "is not a number"
        cure = f"correct it, count it as missing with {options.spell('missing', value[:60])}"
    more = f" (and {others:,} more such cell{'s' * (others > 1)})" if others else ""
    top = cells.codes[0] == first
    above = f"; if that line is the header, use {options.spell('header', int(cells.lines[0]))}"
    return DataError(
        f"{cells.cite(first)}, which {fault}{more}; {cure}, or read the column as labels with "
        f"{options.spell('text', cells.name)}{above * bool(top)}"
    )
