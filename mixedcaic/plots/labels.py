"""Text on a plot. Names and levels come from the data, so none of it is read as math or TeX."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """Text on a few lines. If they cannot hold it, the middle goes: names differ at their ends."""
    if len(text) <= width:
        return text
    parts = textwrap.wrap(text, width)
    if len(parts) > lines:
        half = (width * lines - 1) // 2
        text = text if len(text) <= width * lines else f"{text[:half]}…{text[-half:]}"
        parts = [text[start : start + width] for start in range(0, len(text), width)]
    return "\n".join(parts)


def label_axes(ax: Axes, x: str, y: str, title: str = "", width: int = 36) -> None:
    """Name both axes and the panel, in lines of at most `width` characters."""
    ax.set_xlabel(wrapped(x, width), **LITERAL)
    ax.set_ylabel(wrapped(y, width), **LITERAL)
    if title:
        ax.set_title(wrapped(title, width), fontsize="medium", **LITERAL)


def add_note(figure: Figure, sentences: Sequence[str]) -> None:
    """Say above the panels what a reader could not tell from them."""
    if sentences:
        per_line = int(figure.get_figwidth() * 13)
        figure.suptitle(wrapped(" ".join(sentences), per_line, 5), fontsize="small", **LITERAL)
