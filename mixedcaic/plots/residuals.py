"""Residual diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.special import ndtri

from lmm import MixedModel
from lmm.fitted.autocorrelation import expected_correlations, occasions_along, pair_up
from lmm.fitted.checks import is_binary
from lmm.model import fit_of
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.options import check_choice
from lmm.runtime.seeds import Seed
from mixedcaic.plots.canvas import ACCENT, GREY, GUIDE, MAIN, dots, panels
from mixedcaic.plots.labels import label_axes
from mixedcaic.plots.simulated import SIMULATED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from lmm.fitted.residuals import Residuals

Kind = Literal["fitted", "qq", "scale", "leverage", "acf", "quantile", "dispersion", "zeros"]

_LEAST_IN_BIN, _MOST_BINS = 15, 20  # so that a bin's mean shows the trend rather than the noise


def plot_residuals(
    model: MixedModel,
    kind: Kind | None = None,
    *,
    along: str | None = None,
    seed: Seed = None,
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
        "scale" the roots of their sizes, each with a line through binned means. For a binary
        response "fitted" has those means alone, over their 95% ranges. "qq" has the
        deviance residuals against normal quantiles, or under a correlation the normalised ones.
        "leverage" has the Pearson residuals against the leverages. "acf" has the autocorrelation
        of the normalised residuals, in a 95% band around what a right model would leave.
        "quantile" has `quantile_residuals` against uniform quantiles. "dispersion" and "zeros"
        have a statistic of `check_counts` among those of its refits.
    along
        The time or coordinates and the groups for "acf", as in "week | id". By default they are
        those of the correlation, or else the order of the rows within the first grouping factor.
    seed
        For the last three kinds, which simulate.
    ax
        The axes to draw one `kind` on. By default there is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    rows = fit_of(model, "this plot needs").observed.weights > 0
    draw = _PANELS | {"acf": partial(_autocorrelation, along=along)}
    kinds = [kind] if kind else list(draw if along or model.correlation else _PANELS)
    draw |= {name: partial(panel, seed=seed) for name, panel in SIMULATED.items()}
    if kind is not None:
        check_choice("kind", kind, draw)
    figure, axes = panels(len(kinds), ax, size=(4, 3.1), columns=2, choose="name a kind")
    for panel, name in zip(axes, kinds, strict=True):
        draw[name](panel, model, rows)
    return figure


def _against_fitted(ax: Axes, model: MixedModel, rows: Bools) -> None:
    if is_binary(fit_of(model)):
        _binned_means(ax, model, rows)
    else:
        _scatter_with_trend(ax, model.predict().to_numpy()[rows], _pearson(model, rows))
        label_axes(ax, _predictor_label(model), "Pearson residual")
    ax.axhline(0, **GUIDE)


def _binned_means(ax: Axes, model: MixedModel, rows: Bools) -> None:
    """Single residuals would flatten the means, and shrunken modes in x would tilt them."""
    x = model.predict(re_form=False).to_numpy()[rows]
    centres, means, sizes = _binned(x, _pearson(model, rows))
    reach = ndtri(0.975) / np.sqrt(sizes)
    ax.plot(centres, means, "o", color=MAIN, markersize=4)
    ax.vlines(centres, -reach, reach, color=GREY, alpha=0.3, linewidth=4, zorder=1)
    label_axes(ax, f"Fixed part of the predictor ({model.link})", "Mean Pearson residual of a bin")


def _against_normal(ax: Axes, model: MixedModel, rows: Bools) -> None:
    kind: Residuals = "normalised" if model.correlation else "deviance"
    ordered = np.sort(model.residuals(type=kind, scaled=True).to_numpy()[rows])
    quantiles = ndtri((np.arange(ordered.size) + 0.5) / ordered.size)
    ax.scatter(quantiles, ordered, color=MAIN, **dots(ordered.size))
    # The line goes through the quartiles, since conditional residuals vary less than the errors.
    low, high = np.quantile(ordered, [0.25, 0.75])
    ends = quantiles[[0, -1]]
    ax.plot(ends, (low + high) / 2 + ends * (high - low) / (2 * ndtri(0.75)), color=ACCENT)
    label_axes(ax, "Normal quantile", f"{kind.capitalize()} residual")


def _spread(ax: Axes, model: MixedModel, rows: Bools) -> None:
    size = np.sqrt(np.abs(_pearson(model, rows)))
    _scatter_with_trend(ax, model.predict().to_numpy()[rows], size)
    label_axes(ax, _predictor_label(model), "√|Pearson residual|")


def _against_leverage(ax: Axes, model: MixedModel, rows: Bools) -> None:
    leverages = model.leverages.to_numpy()[rows]
    # Balanced designs have one leverage, whose rounding errors must not fill the axis.
    ax.update_datalim([(0, 0)])
    ax.scatter(leverages, _pearson(model, rows), color=MAIN, **dots(leverages.size))
    ax.axhline(0, **GUIDE)
    label_axes(ax, "Leverage", "Pearson residual")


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
    label_axes(ax, distance, "Autocorrelation")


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
    ax.scatter(x, y, color=MAIN, **dots(x.size))
    centres, means, _ = _binned(x, y)
    ax.plot(centres, means, ".-", color=ACCENT)


def _binned(x: Floats, y: Floats) -> tuple[Floats, Floats, Ints]:
    """The means in bins of about equal counts, and those counts. Equal x share a bin."""
    count = min(max(x.size // _LEAST_IN_BIN, 1), _MOST_BINS)
    edges = np.quantile(x, np.arange(1, count) / count)
    _, bins, sizes = np.unique(np.searchsorted(edges, x), return_inverse=True, return_counts=True)
    return np.bincount(bins, x) / sizes, np.bincount(bins, y) / sizes, sizes
