"""Plots of models and searches. matplotlib is imported only when one is drawn."""

from mixedcaic.plots.effects import plot_effects
from mixedcaic.plots.groups import plot_groups
from mixedcaic.plots.ranef import plot_ranef
from mixedcaic.plots.residuals import plot_residuals
from mixedcaic.plots.search import plot_search
from mixedcaic.plots.smooths import plot_smooth

__all__ = [
    "plot_effects",
    "plot_groups",
    "plot_ranef",
    "plot_residuals",
    "plot_search",
    "plot_smooth",
]
