"""Titled tables of text, set as plain text or as HTML. Cells are never markup."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Section(NamedTuple):
    """Lines, then a table whose first row is its header, then more lines. Any may be empty."""

    above: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    sides: str = ""  # "<" or ">" for each column
    below: Sequence[str] = ()


class Sectioned(ABC):
    """It prints as text, and shows as HTML in a notebook."""

    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def section_of(table: pd.DataFrame) -> Section:
    """A frame without its index: text to the left, and numbers to the right."""
    columns = [[str(name), *_cells(str(name), values)] for name, values in table.items()]
    sides = "".join(">" if dtype.kind in "if" else "<" for dtype in table.dtypes)
    return Section(rows=list(zip(*columns, strict=True)), sides=sides)


def _cells(name: str, values: "pd.Series[Any]") -> list[str]:
    if values.dtype.kind != "f":
        return ["" if pd.isna(value) else str(value) for value in values]
    finite = values[np.isfinite(values)].abs()
    if name == "p":
        return [f"{p:#.3g}" if np.isfinite(p) else "NaN" for p in values]
    if (finite == finite.round()).all() and (finite < 1e9).all():
        return [f"{value:.0f}".replace("nan", "NaN") for value in values]
    decimals = max(3 - math.floor(math.log10(finite.max())), 2)
    style = f"z.{decimals}f" if decimals < 9 and finite.max() < 1e12 else ".3e"
    return [format(value, style).replace("nan", "NaN") for value in values]


def as_text(sections: Iterable[Section]) -> str:
    """The sections, with a blank line between them."""
    return "\n\n".join(
        "\n".join([*above, *align(rows, sides), *below]) for above, rows, sides, below in sections
    )


def as_html(sections: Iterable[Section]) -> str:
    """The sections, for a notebook."""
    parts = [
        _paragraph(above) + _table(rows, sides) + _paragraph(below)
        for above, rows, sides, below in sections
    ]
    # The classes keep MathJax from reading the text between two dollar signs as an equation.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def align(rows: Sequence[Sequence[str]], sides: str, gap: str = " ") -> list[str]:
    """Pad cells into columns, each to the side that `sides` gives it."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        gap.join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        ).rstrip()
        for row in rows
    ]


def _paragraph(lines: Sequence[str]) -> str:
    return f"<p>{'<br>'.join(escape(line.strip()) for line in lines)}</p>" if lines else ""


def _table(rows: Sequence[Sequence[str]], sides: str) -> str:
    if not rows:
        return ""
    body = "".join(_row(row, sides, "td") for row in rows[1:])
    return f"<table><thead>{_row(rows[0], sides, 'th')}</thead><tbody>{body}</tbody></table>"


def _row(cells: Sequence[str], sides: str, tag: str) -> str:
    opening = {"<": f'<{tag} style="text-align: left">', ">": f'<{tag} style="text-align: right">'}
    pairs = zip(cells, sides, strict=True)
    return f"<tr>{''.join(f'{opening[side]}{escape(cell)}</{tag}>' for cell, side in pairs)}</tr>"
