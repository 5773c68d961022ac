"""A sheet as its filled cells, whichever program saved it."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lmm.design.data.labels import label

_ESCAPED_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # Excel's _x000D_ is a carriage return


class Place(NamedTuple):
    """A cell's line, counted from 1, and its column, counted from 0."""

    line: int
    column: int


@dataclass
class Sheet:
    """The cells of a sheet, and what a person would see differently.

    Attributes
    ----------
    is_internal
        Whether it is "very hidden": kept by an add-in, and on no menu.
    rows
        The filled cells as text, by line and column.
    uncomputed
        The formulas whose result is not stored.
    merged
        The first cell of each merged range that spans several lines.
    """

    title: str
    is_internal: bool
    rows: dict[int, dict[int, str]] = field(default_factory=dict)
    uncomputed: dict[Place, str] = field(default_factory=dict)
    hidden_lines: set[int] = field(default_factory=set)
    merged: list[Place] = field(default_factory=list)

    def put(self, line: int, column: int, value: Any) -> None:
        """Keep a cell as a text file would have it, so that one set of rules serves both."""
        if value is not None and (text := _text(value)).strip():
            self.rows.setdefault(line, {})[column] = text


def _text(value: Any) -> str:
    if isinstance(value, str):
        plain = _ESCAPED_CONTROL.sub(lambda match: chr(int(match[1], 16)), value)
        return plain.replace("\r\n", "\n").replace("\r", "\n")
    return repr(value) if isinstance(value, float) and not value.is_integer() else label(value)
