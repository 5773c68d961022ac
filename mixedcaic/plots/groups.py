"""A panel for each group, with its data and its fit."""

from __future__ import annotations

from collections.abc import Iterable
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from lmm import MixedModel
from lmm.design import RandomTerm
from lmm.design.data.labels import listing
from lmm.design.data.values import labels_of
from lmm.errors import DataError, OptionError
from lmm.model import fit_of
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.options import check_choice
from mixedcaic.plots.arguments import groupings
from mixedcaic.plots.canvas import ACCENT, GREY, MAIN, dots, new_figure
from mixedcaic.plots.labels import LITERAL, add_note, wrapped
from mixedcaic.plots.profiles import Profile, Profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT_PANELS = 36  # as many as can be read on a page
_MOST_PANELS = 100  # matplotlib needs many seconds to lay out more
_MOST_TICKS = 8


def plot_groups(
    model: MixedModel, x: str, group: str | None = None, *, levels: Iterable[object] | None = None
) -> Figure:
    """Draw a panel for each group: its data, its fit, and the fit without random effects.

    The fits are on the scale of the response. They hold every other covariate at its median or
    its commonest level in the group. A note on the figure names what was held or left out.

    Parameters
    ----------
    model
        A fitted model with a grouping factor.
    x
        The column of the data on the horizontal axis, numeric or a factor.
    group
        A grouping factor, as `model.ranef` names it. By default, the one with the fewest levels.
    levels
        The groups to draw, in order, and at most 100. By default all of them, or of more than 36,
        that many at even steps through the levels.

    Returns
    -------
    matplotlib.figure.Figure
    """
    problem, factors = fit_of(model, "this plot needs").problem, groupings(model)
    if group is None:
        group = min(factors, key=lambda name: len(factors[name].levels))
    check_choice("group", group, factors)
    if not isinstance(x, str):
        raise TypeError(f"x must be the name of a column, not {type(x).__name__}")
    term = factors[group]
    profiles, chosen = Profiles(model, x, term), _chosen_levels(term, levels)
    y, weighted = problem.observed.y, problem.observed.weights > 0
    usable = weighted & np.isfinite(profiles.places)
    if not usable.any():
        raise DataError(f"column {x!r} is missing in every row used")
    members = [np.flatnonzero(usable & (term.codes == level)) for level in chosen]
    fits = [profiles.of(rows) if rows.size else None for rows in members]

    figure, axes = _lattice(len(chosen))
    for ax, level, rows, fit in zip(axes, chosen, members, fits, strict=True):
        ax.set_title(wrapped(term.levels[level], 18), fontsize="small", pad=3, **LITERAL)
        ax.scatter(profiles.places[rows], y[rows], color=GREY, label="data", **dots(rows.size))
        if fit is not None:
            _draw_fits(ax, fit, profiles.continuous)
    if profiles.ticks:
        _name_places(figure, axes, profiles.ticks)

    response = problem.design.response
    name = _response_label(response.name, response.levels, response.values)
    figure.supxlabel(wrapped(x, int(figure.get_figwidth() * 8)), fontsize="medium", **LITERAL)
    figure.supylabel(wrapped(name, int(figure.get_figheight() * 9)), fontsize="medium", **LITERAL)
    handles, _ = max((ax.get_legend_handles_labels() for ax in axes), key=lambda h: len(h[0]))
    legend = figure.legend(handles, [""] * len(handles), loc="outside right center", frameon=False)
    # The labels are set afterwards, since a legend can skip those that start with an underscore.
    for text, entry in zip(legend.get_texts(), ["data", "population", group], strict=False):
        text.set(text=wrapped(entry, 14, 3), fontsize="small", **LITERAL)
    add_note(figure, _remarks(profiles, term, len(chosen), int((weighted & ~usable).sum()), x))
    return figure


def _chosen_levels(term: RandomTerm, levels: Iterable[object] | None) -> Ints:
    total = len(term.levels)
    if levels is None:
        return np.linspace(0, total - 1, min(total, _DEFAULT_PANELS)).round().astype(np.int64)
    asked = (
        list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    )
    labels = list(dict.fromkeys(labels_of(np.array(asked, dtype=object))))
    if not 1 <= len(labels) <= _MOST_PANELS:
        raise OptionError(f"levels must name from 1 to {_MOST_PANELS} groups, not {len(labels):,}")
    position = {label: j for j, label in enumerate(term.levels)}
    if unknown := [label for label in labels if label not in position]:
        raise OptionError(
            f"{term.group!r} has no level {listing(unknown)}; it has {listing(term.levels, 10)}"
        )
    return np.array([position[label] for label in labels])


def _lattice(count: int) -> tuple[Figure, list[Axes]]:
    """Panels on common scales, with tick labels along the left and lower edges."""
    rows = ceil(count / max(6, ceil(sqrt(count))))
    columns = ceil(count / rows)
    figure = new_figure(max(1.45 * columns + 2, 6), max(1.4 * rows + 1.1, 3.6))
    axes: list[Axes] = []
    for j in range(count):
        first = axes[0] if axes else None
        ax = figure.add_subplot(rows, columns, j + 1, sharex=first, sharey=first)
        ax.tick_params(labelsize="small", labelleft=j % columns == 0)
        ax.tick_params(labelbottom=j + columns >= count)
        axes.append(ax)
    return figure, axes


def _draw_fits(ax: Axes, fit: Profile, continuous: bool) -> None:
    marker = "" if continuous and fit.x.size > 1 else "D"
    style: dict[str, Any] = {"marker": marker, "markersize": 3.5}
    ax.plot(fit.x, fit.population, color=ACCENT, linestyle="--", label="population", **style)
    ax.plot(fit.x, fit.own, color=MAIN, linestyle="-", label="group", **style)


def _name_places(figure: Figure, axes: list[Axes], ticks: tuple[str, ...]) -> None:
    places = range(0, len(ticks), ceil(len(ticks) / _MOST_TICKS))
    names = [wrapped(ticks[j], 16, 1) for j in places]
    upright = len(names) * (max(map(len, names)) + 1) <= 16
    if not upright:
        figure.set_figheight(figure.get_figheight() + 0.1 * max(map(len, names)))
    for ax in axes:
        ax.set_xticks(places, names)
        ax.set_xlim(-0.5, len(ticks) - 0.5)
        for tick in ax.xaxis.get_major_ticks():
            tick.label1.set(rotation=0 if upright else 90, **LITERAL)


def _response_label(name: str, levels: tuple[str, ...] | None, values: Floats) -> str:
    if values.ndim == 2:
        return f"{name}, as a proportion"
    return f"{name} = {levels[1]}" if levels and len(levels) == 2 else name


def _remarks(profiles: Profiles, term: RandomTerm, shown: int, missing: int, x: str) -> list[str]:
    remarks = []
    if shown < len(term.levels):
        remarks.append(f"Shown: {shown} of the {len(term.levels):,} levels of {term.group}.")
    if missing:
        remarks.append(f"Rows left out for a missing {x}: {missing:,}.")
    if profiles.held:
        remarks.append(f"Held at a typical value in each panel: {', '.join(profiles.held)}.")
    if profiles.omitted:
        remarks.append(f"Random effects set to zero: {', '.join(profiles.omitted)}.")
    return remarks
