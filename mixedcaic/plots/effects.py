"""Marginal means along one column, with their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lmm import MixedModel, marginal_means
from lmm.errors import OptionError
from lmm.fitted.margins.grid import grid_values, known
from lmm.model import fit_of
from mixedcaic.plots.canvas import panels
from mixedcaic.plots.labels import LITERAL, label_axes, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 60
_MOST_LINES = 10  # beyond which the colours repeat
_CHARACTERS = 56  # of tick labels that fit side by side


def plot_effects(
    model: MixedModel,
    x: str,
    by: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    type: Literal["link", "response"] = "response",  # noqa: A002 - R's name
    level: float = 0.95,
    ax: Axes | None = None,
) -> Figure:
    """Draw `marginal_means`: a curve and band for a covariate, or points and bars for a factor.

    Parameters
    ----------
    x
        A column of the fixed part. A covariate runs over its observed range, unless `at` has it.
    by
        Another, whose values each get a colour. A covariate has its quartiles, unless `at` has it.
    at, type, level
        As for `marginal_means`, but the default scale is the response's.
    ax
        The axes to draw on. By default there is a new figure.
    """
    design = fit_of(model, "this plot needs").design
    usual, at = grid_values(design, None), dict(at or {})
    is_curve = len(usual[known(x, usual, "x")]) == 1
    if is_curve:
        own = design.data[x].iloc[design.rows].astype(float)
        at[x] = np.sort(np.ravel(at.get(x, np.linspace(own.min(), own.max(), _POINTS))))
    if by == x:
        raise OptionError(f"by must be another column than {x!r}")
    if by is not None and len(usual[known(by, usual, "by")]) == 1 and by not in at:
        at[by] = design.data[by].iloc[design.rows].astype(float).quantile([0.25, 0.5, 0.75])
    table = marginal_means(model, x, by=by, at=at, type=type, level=level).table
    lines = list(table.groupby(by, sort=False, observed=True)) if by else [("", table)]
    if len(lines) > _MOST_LINES:
        raise OptionError(f"{by!r} has {len(lines)} values; choose up to {_MOST_LINES} with at=")

    figure, (ax,) = panels(1, ax, size=(5.5, 3.6))
    handles: list[Any] = []
    for k, (_, line) in enumerate(lines):
        style: dict[str, Any] = {"color": f"C{k}"}
        if is_curve:
            ax.fill_between(line[x], line["lower"], line["upper"], alpha=0.2, linewidth=0, **style)
            handles += ax.plot(line[x], line["estimate"], **style)
        else:
            places = np.arange(len(line)) + 0.5 * (k - (len(lines) - 1) / 2) / len(lines)
            ax.vlines(places, line["lower"], line["upper"], **style)
            handles += ax.plot(places, line["estimate"], "o", **style)
    if not is_curve:
        _name_levels(ax, [wrapped(str(value), 20) for value in lines[0][1][x]])
    if by:
        names = [
            f"{name:.3g}" if isinstance(name, float) else wrapped(str(name), 20)
            for name, _ in lines
        ]
        legend = ax.legend(handles, names, title=wrapped(by, 20), frameon=False, fontsize="small")
        for text in (legend.get_title(), *legend.get_texts()):
            text.update(LITERAL)
    label_axes(ax, x, _outcome(model, type))
    return figure


def _name_levels(ax: Axes, names: list[str]) -> None:
    crowded = len(names) * max(map(len, names)) > _CHARACTERS
    slant: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    )
    ax.set_xticks(range(len(names)), names, **LITERAL, **slant)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _outcome(model: MixedModel, scale: str) -> str:
    name = fit_of(model).design.response.name
    if scale == "link":
        return name if model.link == "identity" else f"{name} ({model.link} scale)"
    if model.family in ("binomial", "betabinomial"):
        return "Probability"
    return name[4:-1] if model.link == "identity" and name.startswith("log(") else name
