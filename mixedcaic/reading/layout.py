"""Find the header among the rows of a file, and cut the rows below it into columns."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from lmm.errors import DataError
from lmm.runtime.arrays import Ints
from mixedcaic.reading.numerals import is_number
from mixedcaic.reading.options import Options

SAMPLE = 500  # rows from which the layout is judged: far more than any title has
MOST_NOTES = 20  # lines that a message offers to skip: more than that are hardly notes

Column = NDArray[Any] | ExtensionArray


class Row(NamedTuple):
    """The cells that start on one line, counted from 1."""

    line: int
    cells: Sequence[str]


@dataclass(frozen=True)
class Grid:
    """A file's header, and the cells below it.

    Attributes
    ----------
    columns
        The cells as text, or as numbers where nothing else was found.
    lines
        The line of each row.
    marks
        The decimal marks of the columns that are numbers already.
    sep
        The separator, or None in a workbook or JSON.
    positions
        The place of each column on its sheet, counted from 0, where empty ones were left out.
    """

    header: Row
    columns: Sequence[Column]
    lines: Ints
    sep: str | None
    marks: frozenset[str] = frozenset()
    positions: Sequence[int] = ()


def tidy(cell: str) -> str:
    """A cell without padding, and with accented letters in their composed form."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b")
    return cell.strip()


def is_text(column: Column) -> bool:
    """Whether a column's cells are still as the file spells them."""
    return column.dtype.kind == "O"


def is_blank(cells: Sequence[str]) -> bool:
    """Whether a row has nothing in it."""
    return not "".join(cells).strip()


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells. In a tie, that of the lower rows."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def split(rows: Sequence[Row], options: Options) -> tuple[Row, Sequence[Row]]:
    """The header and the rows below it. A file without one gets empty names, on line 0."""
    if not rows:
        raise DataError("the file is empty")
    if options.header is False:
        return Row(0, [""] * usual_width(rows[:SAMPLE])), rows
    position = _find_header(rows, options)
    return rows[position], rows[position + 1 :]


def _find_header(rows: Sequence[Row], options: Options) -> int:
    """The position of the header: of the rows above the first numbers, the one that fits best."""
    if options.header is not None:
        for position, row in enumerate(rows):
            if row.line == options.header:
                return position
        raise DataError(f"line {options.header} is empty, so it cannot be the header")

    sample = [[tidy(cell) for cell in row.cells] for row in rows[:SAMPLE]]
    filled = [sum(map(bool, cells)) for cells in sample]
    full = max(filled[(len(filled) - 1) // 2 :])  # the lower half is below any title
    wide = [j for j, n in enumerate(filled) if n > full / 2 or n >= min(3, full)]
    titles = {j for j in wide if sample[j][0].startswith("# ")}
    first, *later = [j for j in wide if j not in titles] or wide
    width = usual_width(rows[:SAMPLE])

    def has_values(j: int) -> bool:
        return any(is_number(cell) or cell in options.missing for cell in sample[j])

    def misfit(j: int) -> int:
        return abs(len(sample[j]) - width) + max(full - filled[j] - (not sample[j][0]), 0)

    data = next((j for j in later if len(sample[j]) == width and has_values(j)), first)
    position = min([first, *(j for j in later if j < data)], key=misfit)
    _check_header(rows, position, options)
    return position


def _check_header(rows: Sequence[Row], position: int, options: Options) -> None:
    """Refuse a choice that would lose a row of data."""
    header = rows[position]
    names = [name for name in map(tidy, header.cells) if name]
    numbers = [name for name in names if is_number(name)]
    are_years = position == 0 and len(numbers) < len(names) and all(map(str.isdigit, numbers))
    if numbers and not are_years:
        raise DataError(
            f"line {header.line} has numbers where the names of the columns should be; if "
            f"there is no header, use {options.spell('header', False)}, which names them V1, V2 "
            f"and so on; otherwise give its line, as in {options.spell('header', header.line)}"
        )


def cut(rows: Sequence[Row], sep: str | None, options: Options) -> Grid:
    """The grid of these rows, none of which is blank."""
    header, body = split(rows, options)
    if not body:
        raise DataError(f"there are no rows below the header, which is on line {header.line}")
    width = body_width(header, body[:SAMPLE])
    for position, row in enumerate(body):
        if not _fits(row, width):
            raise _ragged(header, body, position, width, options)
    cells = np.empty((len(body), width), dtype=object)
    cells[:] = [row.cells[:width] for row in body]
    return Grid(header, list(cells.T), np.array([row.line for row in body]), sep)


def body_width(header: Row, body: Sequence[Row]) -> int:
    """The number of columns: that of the names, or one more if R's row names come first."""
    if not header.line:
        return len(header.cells)
    named = max(j for j, name in enumerate(header.cells, start=1) if name.strip())
    width, usual = len(header.cells), usual_width(body)
    if usual == width + 1 and any(not is_blank(row.cells[width:]) for row in body):
        return usual if all(len(row.cells) == usual for row in body) else width
    return min(width, max(usual, named))


def _fits(row: Row, width: int) -> bool:
    """Whether a row has this many cells, apart from separators that trail it."""
    return len(row.cells) == width or (len(row.cells) > width and is_blank(row.cells[width:]))


def _ragged(
    header: Row, body: Sequence[Row], position: int, width: int, options: Options
) -> DataError:
    row, count = body[position], len(body[position].cells)
    run = takewhile(lambda row: not _fits(row, width), body[position : position + MOST_NOTES])
    cure = (
        "put quotes round a cell that contains the separator"
        if count > width
        else "write NA for a missing value"
    )
    if count == usual_width(body[:SAMPLE]):
        cure += f", or if this is the header, use {options.spell('header', row.line)}"
    else:
        cure += f", or leave out notes with {options.extended('skip', *(x.line for x in run))}"
    model = f"the header on line {header.line} calls for" if header.line else "most lines have"
    return DataError(
        f"line {row.line}, which starts with {row.cells[0][:40]!r}, has {count} "
        f"cell{'s' * (count > 1)}, but {model} {width}; {cure}"
    )
