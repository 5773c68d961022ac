"""The caterpillar plot of the random effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lmm import MixedModel
from lmm.fitted.intervals.wald import normal_multiple
from lmm.runtime.arrays import Floats
from lmm.runtime.options import check_choice
from mixedcaic.plots.arguments import grouping_factors
from mixedcaic.plots.canvas import GUIDE, MAIN, dots, figure_of, new_figure
from mixedcaic.plots.labels import LITERAL, label_axes, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 50  # levels whose labels fit down a page
_MOST_COLUMNS = 4


class Caterpillar(NamedTuple):
    """One effect of a grouping factor, with its levels in the order drawn."""

    group: str
    effect: str
    levels: list[str]
    modes: Floats
    deviations: Floats


def plot_ranef(
    model: MixedModel,
    group: str | None = None,
    *,
    effect: str | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """Draw the conditional modes, with intervals from their conditional standard deviations.

    Each effect has a panel. The levels of a factor are in one order, that of its first effect
    drawn. They are all drawn, and named if there are at most 50.

    Parameters
    ----------
    model
        A fitted model with a grouping factor.
    group, effect
        A key of `model.ranef`, and a column of its table. By default, all of them.
    level
        The coverage of each interval.
    ax
        The axes to draw one effect on. By default there is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    groups, multiple = list(grouping_factors(model)), normal_multiple(level)
    if group is not None:
        check_choice("group", group, groups)
        groups = [group]
    if effect is not None:
        check_choice(
            "effect", effect, dict.fromkeys(e for g in groups for e in model.ranef[g].columns)
        )
    rows = _rows_of_panels(model, groups, effect)
    if ax is not None:
        figure = figure_of(ax, sum(map(len, rows)), "name a group and an effect")
        _draw(ax, rows[0][0], multiple, level, first=True)
        return figure

    columns, heights = max(map(len, rows)), [_height(len(row[0].levels)) for row in rows]
    figure = new_figure(2.8 * columns + 2, sum(heights) + 0.7 * len(rows))
    grid = figure.add_gridspec(len(rows), columns, height_ratios=heights)
    for i, row in enumerate(rows):
        for j, caterpillar in enumerate(row):
            _draw(figure.add_subplot(grid[i, j]), caterpillar, multiple, level, first=j == 0)
    return figure


def _rows_of_panels(
    model: MixedModel, groups: list[str], effect: str | None
) -> list[list[Caterpillar]]:
    rows, all_modes, all_deviations = [], model.ranef, model.ranef_sd
    for group in groups:
        table = all_modes[group]
        modes, deviations = table.to_numpy(), all_deviations[group].to_numpy()
        if wanted := [j for j, name in enumerate(table.columns) if effect in (None, name)]:
            order = np.argsort(modes[:, wanted[0]], kind="stable")
            levels = list(table.index[order])
            found = [
                Caterpillar(group, table.columns[j], levels, modes[order, j], deviations[order, j])
                for j in wanted
            ]
            rows += [found[j : j + _MOST_COLUMNS] for j in range(0, len(found), _MOST_COLUMNS)]
    return rows


def _height(levels: int) -> float:
    return max(0.17 * levels, 1.6) if levels <= _MOST_NAMED else 3.2


def _draw(ax: Axes, caterpillar: Caterpillar, multiple: float, level: float, first: bool) -> None:
    group, effect, levels, modes, deviations = caterpillar
    ranks, reach, style = (
        np.arange(len(levels)) + 1,
        multiple * deviations,
        dots(len(levels), alpha=1),
    )
    named = len(levels) <= _MOST_NAMED
    bars = ax.hlines(ranks, modes - reach, modes + reach, color=MAIN, label="interval")
    bars.set(linewidth=1.2 if named else 0.8, alpha=np.clip(120 / len(levels), 0.3, 0.7))
    bars.set_rasterized(style["rasterized"])
    ax.scatter(modes, ranks, color=MAIN, label="mode", zorder=3, **style)
    ax.axvline(0, **GUIDE)
    if named:
        ax.set_yticks(ranks, [wrapped(name, 24, 1) for name in levels], size="small", **LITERAL)
        ax.set_ylim(0.3, len(levels) + 0.7)
    ax.tick_params(labelleft=first)
    ax.locator_params(axis="x", nbins=4)
    side = group if named else f"{group}: rank among {len(levels):,}"
    label_axes(ax, f"Mode and {100 * level:g}% interval", side if first else "", effect, width=28)
