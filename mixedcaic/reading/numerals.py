"""The ways in which people write numbers."""

import re

MARKS = (".", ",")
EXACT_IN_A_DOUBLE = 2**53  # from here on, whole numbers share a float

_MINUS = "\u2212"
_SPACERS = " '\u2019\u00a0\u202f\u2009"  # between thousands, beside either decimal mark
_OTHER = {".": ",", ",": "."}


def _grammar(mark: str) -> re.Pattern[str]:
    point, thousands = re.escape(mark), f"[{_OTHER[mark]}{_SPACERS}]"
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][-+{_MINUS}]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+(?:{point}\d+)?"
    return re.compile(rf"[-+{_MINUS}]?(?:{plain}|{grouped}|(?i:inf|infinity))", re.ASCII)


NUMBER = {mark: _grammar(mark) for mark in MARKS}
"""For each decimal mark, the numbers that can be written with it."""

_TO_PYTHON = {
    mark: str.maketrans({mark: ".", _MINUS: "-"} | dict.fromkeys(_OTHER[mark] + _SPACERS, ""))
    for mark in MARKS
}
_DECORATION = re.compile(r"[%$€£¥()]")
_NUMERIC_START = re.compile(r"[\W\diI]")  # rules out most labels at a glance


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_amount(cell: str) -> bool:
    """Whether a cell is a number with a percent sign, a currency or an accountant's brackets."""
    bare, found = _DECORATION.subn("", cell)
    return found > 0 and is_number(bare.strip())


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number or an amount."""
    return bool(_NUMERIC_START.match(cell)) and (is_number(cell) or is_amount(cell))


def is_ambiguous(cell: str) -> bool:
    """Whether a number's value depends on the decimal mark, as that of 1,234 does."""
    return ("." in cell or "," in cell) and all(NUMBER[mark].fullmatch(cell) for mark in MARKS)


def evident_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with only one of them."""
    possible = [mark for mark in MARKS if NUMBER[mark].fullmatch(cell)]
    return possible[0] if len(possible) == 1 else None


def as_python(cells: list[str], mark: str) -> list[str]:
    """Numbers written with this decimal mark, as `float` and `int` read them."""
    return "\n".join(cells).translate(_TO_PYTHON[mark]).splitlines()
