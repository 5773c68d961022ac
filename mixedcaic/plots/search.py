"""The path of a stepwise search among its candidates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from mixedcaic.plots.canvas import GREY, GUIDE, MAIN, panels
from mixedcaic.plots.labels import LITERAL, label_axes, wrapped
from stepwise import StepResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLOSE = 2.0  # the axis is linear for differences that are too small to decide much


def plot_search(result: StepResult, *, ax: Axes | None = None) -> Figure:
    """Draw a row for each step of a search, with its candidates and the move that was made.

    The axis is the cAIC less that of the selected model. It is linear up to 2 and logarithmic
    beyond, so that close calls show beside hopeless candidates.

    Parameters
    ----------
    result
        What `step_caic` returned.
    ax
        The axes to draw on. By default there is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(result, StepResult):
        raise TypeError(f"this plot needs the result of step_caic, not {type(result).__name__}")
    history = result.history
    history["delta"] = history.caic - result.caic
    steps = [rows for _, rows in history.groupby("step")]
    scored = history[history.caic.notna()]
    path, others = scored[scored.chosen], scored[~scored.chosen]

    figure, (ax,) = panels(1, ax, size=(8, 0.45 * len(steps) + 1.7))
    ax.set_xscale("symlog", linthresh=_CLOSE)
    ax.scatter(others.delta, others.step, 28, facecolors="none", edgecolors=GREY, label="tried")
    ax.plot(path.delta, path.step, "o-", color=MAIN, label="chosen")
    ax.axvline(0, **GUIDE)
    low, high = min(1.5 * history.delta.min(), -0.2), max(1.5 * history.delta.max(), _CLOSE)
    ticks = _ticks(low, high)
    ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks], **LITERAL)
    ax.set_xticks([], minor=True)
    ax.set_yticks(history.step.unique(), list(map(_describe, steps)), size="small", **LITERAL)
    ax.set(xlim=(low, high), ylim=(history.step.max() + 0.5, -0.5))
    label_axes(ax, f"cAIC above the selected model's {result.caic:.2f}", "", width=60)
    ax.set_title(wrapped(result.model.formula, 56, 3), fontsize="medium", **LITERAL)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def _ticks(low: float, high: float) -> list[int]:
    """Round numbers in this range: 1, 2 and 5 in each decade if there is room for them."""
    digits = (1, 2, 5) if high - low < 1000 else (1,)
    sizes = {0, *(digit * 10**power for digit in digits for power in range(12))}
    return sorted({tick for size in sizes for tick in (-size, size) if low <= tick <= high})


def _describe(step: pd.DataFrame) -> str:
    """The move that a step made, and how many of its candidates have no cAIC to draw."""
    number, chosen, failed = step.step.iloc[0], step.move[step.chosen], step.caic.isna().sum()
    if not number:
        return "start (no cAIC)" if failed else "start"
    move = chosen.iloc[0] if len(chosen) else f"no better model {step.direction.iloc[0]}"
    text = f"{number}. {move}"
    return wrapped(f"{text} ({failed} failed)" if failed else text, 36)
