"""Titled tables of text, set as plain text or as HTML. Cells are never markup."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple


class Section(NamedTuple):
    """Lines, then a table whose first row is its header, then more lines. Any may be empty."""

    above: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    sides: str = ""  # "<" or ">" for each column
    below: Sequence[str] = ()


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
