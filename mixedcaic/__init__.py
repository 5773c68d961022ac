"""Mixed models, and choosing between them by the conditional AIC.

The names in `__all__` are the public interface. Submodules are private.
"""

from mixedcaic import _loading  # noqa: F401 - must run before our other packages are imported

# isort: split
from caic import ConditionalAIC, ModelAverage, caic, compare, model_average
from glmm import fit_glmer
from lmm import (
    MarginalMeans,
    MixedModel,
    Summary,
    anova,
    check_counts,
    coefficient_table,
    fit_lmer,
    marginal_means,
    prediction_intervals,
    quantile_residuals,
    r2,
)
from lmm.errors import (
    ApproximationWarning,
    BoundaryWarning,
    CollinearityWarning,
    ConvergenceError,
    ConvergenceWarning,
    DataError,
    DroppedRowsWarning,
    FormulaError,
    IdentifiabilityWarning,
    MixedCaicError,
    MixedCaicWarning,
    ModelTooLargeError,
    OptionError,
    SelectionWarning,
)
from mixedcaic.datasets import list_datasets, load_dataset
from mixedcaic.plots import (
    plot_effects,
    plot_groups,
    plot_ranef,
    plot_residuals,
    plot_search,
    plot_smooth,
)
from mixedcaic.reading import read_table
from stepwise import StepResult, selective_inference, step_caic

__all__ = [
    "ApproximationWarning",
    "BoundaryWarning",
    "CollinearityWarning",
    "ConditionalAIC",
    "ConvergenceError",
    "ConvergenceWarning",
    "DataError",
    "DroppedRowsWarning",
    "FormulaError",
    "IdentifiabilityWarning",
    "MarginalMeans",
    "MixedCaicError",
    "MixedCaicWarning",
    "MixedModel",
    "ModelAverage",
    "ModelTooLargeError",
    "OptionError",
    "SelectionWarning",
    "StepResult",
    "Summary",
    "anova",
    "caic",
    "check_counts",
    "coefficient_table",
    "compare",
    "fit_glmer",
    "fit_lmer",
    "list_datasets",
    "load_dataset",
    "marginal_means",
    "model_average",
    "plot_effects",
    "plot_groups",
    "plot_ranef",
    "plot_residuals",
    "plot_search",
    "plot_smooth",
    "prediction_intervals",
    "quantile_residuals",
    "r2",
    "read_table",
    "selective_inference",
    "step_caic",
]
