"""Figures to draw on, and the look that the plots share."""

from __future__ import annotations

from math import ceil
from typing import TYPE_CHECKING, Any

from lmm.errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The first two colours follow the user's style, and the grey shows on light and on dark.
MAIN, ACCENT, GREY = "C0", "C1", "0.5"
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":", "zorder": 0.5}

_CROWD = 2000  # beyond this many marks, a vector file is large and slow to open


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot knows of, so that notebooks and `pyplot.show` display it."""
    try:
        import matplotlib.pyplot as plt
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            "plots need matplotlib; install it with: pip install matplotlib", name=error.name
        ) from error
    return plt.figure(figsize=(width, height), layout="constrained")


def panels(
    count: int, ax: Axes | None, *, size: tuple[float, float], columns: int = 1, choose: str = ""
) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or a new grid with panels of this size. `choose` says how to get one."""
    if ax is not None:
        return figure_of(ax, count, choose), [ax]
    columns = min(columns, count)
    rows = ceil(count / columns)
    figure = new_figure(size[0] * columns, size[1] * rows)
    return figure, [figure.add_subplot(rows, columns, j + 1) for j in range(count)]


def figure_of(ax: Axes, count: int, choose: str) -> Figure:
    """The figure of the caller's axes, which can hold only a plot of one panel."""
    if not hasattr(ax, "xaxis"):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    if count > 1:
        raise OptionError(f"this plot has {count} panels, but ax holds one; {choose}")
    return ax.figure.figure  # through a subfigure, if there is one


def dots(count: int, **changes: Any) -> dict[str, Any]:
    """The style of a scatter, smaller and fainter as it gets more crowded."""
    fading = min(1.0, (150 / max(count, 1)) ** 0.3)
    style = {"s": 18 * fading, "alpha": 0.8 * fading, "linewidths": 0, "rasterized": count > _CROWD}
    return {**style, **changes}
