"""Residual diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.special import ndtri

from lmm import MixedModel
from lmm.fitted.autocorrelation import expected_correlations, occasions_along, pair_up
from lmm.model import fit_of
from lmm.runtime.arrays import Bools, Floats
from lmm.runtime.options import check_choice
from mixedcaic.plots.canvas import ACCENT, GREY, GUIDE, MAIN, dots, panels
from mixedcaic.plots.labels import label_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from lmm.fitted.residuals import Residuals

_LEAST_IN_BIN, _MOST_BINS = 15, 20  # so that a bin's mean shows the trend rather than the noise


def plot_residuals(
    model: MixedModel,
    kind: Literal["fitted", "qq", "scale", "leverage", "acf"] | None = None,
    *,
    along: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw diagnostics of the scaled residuals, which are conditional on the random effects.

    Parameters
    ----------
    model
        A fitted model. Its rows with zero weight are left out.
    kind
        One panel, by default the first four, and the fifth too if the model has a correlation or
        `along` is given. "fitted" has the Pearson residuals against the linear predictor, and
        "scale" the roots of their sizes, each with a line through binned means. "qq" has the
        deviance residuals against normal quantiles, or under a correlation the normalised ones.
        "leverage" has the Pearson residuals against the leverages. "acf" has the autocorrelation
        of the normalised residuals, in a 95% band around what a right model would leave.
    along
        The time or coordinates and the groups for "acf", as in "week | id". By default they are
        those of the correlation, or else the order of the rows within the first grouping factor.
    ax
        The axes to draw one `kind` on. By default there is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    rows = fit_of(model, "this plot needs").observed.weights > 0
    draw = _PANELS | {"acf": partial(_autocorrelation, along=along)}
    if kind is not None:
        check_choice("kind", kind, draw)
    kinds = [kind] if kind else list(draw if along or model.correlation else _PANELS)
    figure, axes = panels(len(kinds), ax, size=(4, 3.1), columns=2, choose="name a kind")
    for panel, name in zip(axes, kinds, strict=True):
        draw[name](panel, model, rows)
    return figure


def _against_fitted(ax: Axes, model: MixedModel, rows: Bools) -> None:
    _scatter_with_trend(ax, model.predict().to_numpy()[rows], _pearson(model, rows))
    ax.axhline(0, **GUIDE)
    label_axes(ax, _predictor_label(model), "Pearson residual", "Is the mean right?")


def _against_normal(ax: Axes, model: MixedModel, rows: Bools) -> None:
    kind: Residuals = "normalised" if model.correlation else "deviance"
    ordered = np.sort(model.residuals(type=kind, scaled=True).to_numpy()[rows])
    quantiles = ndtri((np.arange(ordered.size) + 0.5) / ordered.size)
    ax.scatter(quantiles, ordered, color=MAIN, **dots(ordered.size))
    # The line goes through the quartiles, since conditional residuals vary less than the errors.
    low, high = np.quantile(ordered, [0.25, 0.75])
    ends = quantiles[[0, -1]]
    ax.plot(ends, (low + high) / 2 + ends * (high - low) / (2 * ndtri(0.75)), color=ACCENT)
    discrete = fit_of(model).family.discrete
    title = "Normal only for large counts" if discrete else "Are the residuals normal?"
    label_axes(ax, "Normal quantile", f"{kind.capitalize()} residual", title)


def _spread(ax: Axes, model: MixedModel, rows: Bools) -> None:
    size = np.sqrt(np.abs(_pearson(model, rows)))
    _scatter_with_trend(ax, model.predict().to_numpy()[rows], size)
    discrete = fit_of(model).family.discrete
    title = "Flat only for large counts" if discrete else "Is the variance right?"
    label_axes(ax, _predictor_label(model), "√|Pearson residual|", title)


def _against_leverage(ax: Axes, model: MixedModel, rows: Bools) -> None:
    leverages = model.leverages.to_numpy()[rows]
    # Balanced designs have one leverage, whose rounding errors must not fill the axis.
    ax.update_datalim([(0, 0)])
    ax.scatter(leverages, _pearson(model, rows), color=MAIN, **dots(leverages.size))
    ax.axhline(0, **GUIDE)
    label_axes(ax, "Leverage", "Pearson residual", "Does one row pull the fit?")


def _autocorrelation(ax: Axes, model: MixedModel, rows: Bools, along: str | None) -> None:
    occasions, distance = occasions_along(fit_of(model).design, along)
    pairs = pair_up(occasions, np.flatnonzero(rows))
    centre, spread = expected_correlations(fit_of(model), pairs)
    x, bound = pairs.distances, ndtri(0.975) * spread
    left = pairs.correlations(np.array(model.residuals("normalised")))
    ax.fill_between(x, centre - bound, centre + bound, color=GREY, alpha=0.2, linewidth=0)
    ax.vlines(x, centre, left, color=MAIN)
    ax.plot(x, left, "o", color=MAIN, markersize=4, label="Normalised")
    if model.correlation:
        raw = pairs.correlations(np.array(model.residuals("pearson", scaled=True)))
        ax.plot(x, raw, "o", color=ACCENT, markersize=4, fillstyle="none", label="Pearson")
        ax.legend(frameon=False, fontsize="small")
    ax.axhline(0, **GUIDE)
    ax.locator_params(axis="x", integer=bool((x == np.rint(x)).all()))
    label_axes(ax, distance, "Autocorrelation", "Is a correlation left?")


_PANELS: dict[str, Callable[[Axes, MixedModel, Bools], None]] = {
    "fitted": _against_fitted,
    "qq": _against_normal,
    "scale": _spread,
    "leverage": _against_leverage,
}


def _pearson(model: MixedModel, rows: Bools) -> Floats:
    return np.asarray(model.residuals(type="pearson", scaled=True))[rows]


def _predictor_label(model: MixedModel) -> str:
    return "Fitted value" if model.link == "identity" else f"Linear predictor ({model.link})"


def _scatter_with_trend(ax: Axes, x: Floats, y: Floats) -> None:
    """The points, and their means in bins of about equal counts. Equal x share a bin."""
    ax.scatter(x, y, color=MAIN, **dots(x.size))
    count = min(max(x.size // _LEAST_IN_BIN, 1), _MOST_BINS)
    edges = np.quantile(x, np.arange(1, count) / count)
    _, bins, sizes = np.unique(np.searchsorted(edges, x), return_inverse=True, return_counts=True)
    ax.plot(np.bincount(bins, x) / sizes, np.bincount(bins, y) / sizes, ".-", color=ACCENT)
