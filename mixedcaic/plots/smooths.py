"""The curves and surfaces of an additive model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from lmm import MixedModel
from lmm.design import Design
from lmm.design.matrices.smooths import FittedSmooth
from lmm.design.variables.evaluation import Evaluator
from lmm.errors import OptionError
from lmm.fitted.intervals.wald import normal_multiple
from lmm.fitted.predict.smooths import find_smooth
from lmm.model import fit_of
from lmm.runtime.arrays import Floats
from mixedcaic.plots.canvas import GREY, GUIDE, MAIN, dots, panels
from mixedcaic.plots.labels import LITERAL, add_note, label_axes, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVE_POINTS, _SURFACE_POINTS = 200, 60
_MOST_GROUPS = 60  # lines that can be told apart
_REACH = 0.1  # a surface says little beyond this distance from the data, on axes of length one


def plot_smooth(
    model: MixedModel, term: str | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Figure:
    """Draw smooths on the scale of the linear predictor, as `model.smooth` evaluates them.

    A curve has a pointwise band and a rug of the data. A surface in two variables is drawn as
    filled contours under the data, and left blank far from them. A smooth with groups is a line for
    each, or without a numeric variable its effects against normal quantiles.

    Parameters
    ----------
    model
        A fitted model with a smooth.
    term
        A smooth's label, such as "s(x)" or "s(x):fB", or its variable. By default, all smooths.
    level
        The coverage of the band.
    ax
        The axes to draw one smooth on. By default there is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    problem, multiple = fit_of(model, "this plot needs").problem, normal_multiple(level)
    design = problem.design
    asked = design.smooths if term is None and design.smooths else [find_smooth(problem, term)]
    smooths = [smooth for smooth in asked if _can_draw(smooth)]
    skipped = ", ".join(smooth.label for smooth in asked if not _can_draw(smooth))
    if not smooths:
        raise OptionError(
            f"only smooths of one or two numeric columns that vary can be drawn, not {skipped}; "
            "evaluate a slice with model.smooth(term, newdata)"
        )
    if ax is not None and skipped:
        raise OptionError(f"ax holds one smooth, and {skipped} cannot be drawn; name a term")
    columns, edf = 2 if len(smooths) == 4 else 3, model.edf
    figure, axes = panels(len(smooths), ax, size=(4, 3.2), columns=columns, choose="name a term")
    for panel, smooth in zip(axes, smooths, strict=True):
        df = f"{edf[smooth.label]:.1f} df"
        if not smooth.axes:
            _draw_effects(panel, model, smooth)
            label_axes(panel, "Normal quantiles", smooth.label, df)
            continue
        points = _observed_points(design, smooth)
        if smooth.grouping is not None:
            drawn = _draw_groups(panel, model, smooth, points[:, 0])
            label_axes(panel, smooth.axes[0], smooth.label, f"{df}, {drawn}")
        elif len(smooth.axes) == 1:
            _draw_curve(panel, model, smooth, points[:, 0], multiple)
            label_axes(panel, smooth.variables[0], smooth.label, f"{df}, {100 * level:g}% band")
        else:
            _draw_surface(panel, model, smooth, points)
            label_axes(panel, smooth.variables[0], smooth.variables[1], df)
    _share_scales(axes, smooths)
    if skipped:
        add_note(figure, [f"Not drawn: {skipped}."])
    return figure


def _share_scales(axes: list[Axes], smooths: list[FittedSmooth]) -> None:
    """Give one scale to the curves of a smooth with a factor `by`."""
    levels: dict[object, list[Axes]] = {}
    for ax, smooth in zip(axes, smooths, strict=True):
        if smooth.by and smooth.level is not None and len(smooth.axes) == 1:
            levels.setdefault((smooth.axes[0], smooth.by.variable), []).append(ax)
    for own in levels.values():
        ends = [end for ax in own for end in ax.get_ylim()]
        for ax in own:
            ax.set_ylim(min(ends), max(ends))


def _can_draw(smooth: FittedSmooth) -> bool:
    extents, most = [smooth.extents[name] for name in smooth.axes], 1 if smooth.grouping else 2
    return len(extents) <= most and all(isinstance(e, np.ndarray) and e[0] < e[1] for e in extents)


def _observed_points(design: Design, smooth: FittedSmooth) -> Floats:
    """The variables on the rows that inform this smooth: for a factor `by`, those of its level."""
    evaluator, rows = Evaluator(design.data, smooth.memories, smooth.constants), design.rows
    rows = rows[design.weights > 0]
    if smooth.by is not None and smooth.level is not None:
        by = evaluator.labels(smooth.by.variable)
        rows = rows[by.codes[rows] == by.levels.index(smooth.level)]
    points = design.data[list(smooth.axes)].iloc[rows].to_numpy(float, na_value=np.nan)
    return np.asarray(points[np.isfinite(points).all(axis=1)])


def _evaluate(model: MixedModel, smooth: FittedSmooth, points: int) -> Floats:
    """The grid's columns, the fit and its standard error: by place, as a column can be `fit`."""
    return model.smooth(smooth.label, smooth.grid(points)).to_numpy(float).T


def _draw_curve(
    ax: Axes, model: MixedModel, smooth: FittedSmooth, observed: Floats, multiple: float
) -> None:
    x, fit, se = _evaluate(model, smooth, _CURVE_POINTS)
    ax.plot(x, fit, color=MAIN, label="fit")
    lower, upper = fit - multiple * se, fit + multiple * se
    ax.fill_between(x, lower, upper, color=MAIN, alpha=0.2, linewidth=0, label="band")
    _draw_rug(ax, observed)


def _draw_groups(ax: Axes, model: MixedModel, smooth: FittedSmooth, observed: Floats) -> str:
    """A line for each group, or for some that are evenly spread among them. Says how many."""
    count = len(smooth.grid(1))
    chosen = np.unique(np.linspace(0, count - 1, min(count, _MOST_GROUPS)).round().astype(int))
    grid = smooth.grid(_CURVE_POINTS, groups=chosen)
    x = grid[smooth.axes[0]].to_numpy()[:_CURVE_POINTS]
    fit = model.smooth(smooth.label, grid).iloc[:, -2].to_numpy()
    ax.plot(x, fit.reshape(len(chosen), -1).T, linewidth=1, alpha=0.8)
    _draw_rug(ax, observed)
    return f"{count:,} groups" if len(chosen) == count else f"{len(chosen)} of {count:,} groups"


def _draw_effects(ax: Axes, model: MixedModel, smooth: FittedSmooth) -> None:
    effects = np.sort(model.smooth(smooth.label).iloc[:, -2].to_numpy())
    quantiles = ndtri((np.arange(effects.size) + 0.5) / effects.size)
    ax.scatter(quantiles, effects, color=MAIN, label="effects", **dots(effects.size))
    ax.axline((0, effects.mean()), slope=effects.std(), **GUIDE)


def _draw_rug(ax: Axes, observed: Floats) -> None:
    rug = np.unique(observed)
    style = dots(rug.size, s=60, linewidths=0.6, transform=ax.get_xaxis_transform())
    ax.scatter(rug, np.full(rug.size, 0.02), marker="|", color=GREY, label="data", **style)
    ax.axhline(0, **GUIDE)
    ax.margins(y=0.1)


def _draw_surface(ax: Axes, model: MixedModel, smooth: FittedSmooth, observed: Floats) -> None:
    x, z, fit, _ = _evaluate(model, smooth, _SURFACE_POINTS)
    grid = np.column_stack([x, z])
    spans = np.ptp(grid, axis=0)
    from scipy.spatial import KDTree  # slow to import, and needed only for a surface

    distance, _ = KDTree(observed / spans).query(grid / spans)
    fit = np.where(distance <= _REACH, fit, np.nan)
    extreme = np.nanmax(np.abs(fit)) or 1.0
    square = [values.reshape(_SURFACE_POINTS, -1) for values in (x, z, fit)]
    contours = ax.contourf(*square, levels=12, cmap="coolwarm", vmin=-extreme, vmax=extreme)
    style = dots(len(observed))
    style["s"] /= 3
    ax.scatter(observed[:, 0], observed[:, 1], color="black", label="data", **style)
    ax.figure.colorbar(contours, ax=ax).set_label(wrapped(smooth.label, 36), **LITERAL)
