"""The panels of `plot_residuals` that set the data beside simulations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lmm import MixedModel, quantile_residuals
from lmm.diagnostics import checks_of
from lmm.errors import OptionError
from lmm.model import fit_of
from lmm.runtime.arrays import Bools
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import Seed
from mixedcaic.plots.canvas import ACCENT, GREY, MAIN, dots
from mixedcaic.plots.labels import label_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REFITS = 500


def _against_uniform(ax: Axes, model: MixedModel, rows: Bools, seed: Seed) -> None:
    ordered = np.sort(quantile_residuals(model, seed=seed).to_numpy()[rows])
    quantiles = (np.arange(ordered.size) + 0.5) / ordered.size
    ax.scatter(quantiles, ordered, color=MAIN, **dots(ordered.size))
    ax.plot([0, 1], [0, 1], color=ACCENT)
    label_axes(ax, "Uniform quantile", "Quantile residual")


def _among_refits(
    name: str, label: str, ax: Axes, model: MixedModel, _rows: Bools, seed: Seed
) -> None:
    if name == "zeros" and not fit_of(model).family.has_zeros:
        raise OptionError(f"a {model.family} model has no zeros to check")
    check = checks_of(model, _REFITS, seed, Workers())[name]
    ax.hist(check.simulated, bins=25, color=GREY, alpha=0.5)
    ax.axvline(check.observed, color=ACCENT, label=f"Observed, p = {check.p:.2g}")
    ax.legend(fontsize="small")
    label_axes(ax, label, "Simulated responses")


SIMULATED: dict[str, Callable[..., None]] = {
    "quantile": _against_uniform,
    "dispersion": partial(_among_refits, "dispersion", "Mean squared Pearson residual"),
    "zeros": partial(_among_refits, "zeros", "Zeros beyond those expected"),
}
