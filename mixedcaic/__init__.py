"""Mixed models, and choosing between them by the conditional AIC.

The public interface is the names in `__all__`, and `MixedRegressor` and `MixedClassifier`, which
import scikit-learn when they are first used. Submodules are private.
"""

import typing as _typing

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
from mixedcaic.ecosystem import extras as _extras
from mixedcaic.ecosystem.effects import for_marginaleffects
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
    "for_marginaleffects",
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

if _typing.TYPE_CHECKING:  # which would take any name for an attribute if it saw __getattr__
    from mixedcaic.ecosystem.estimators import MixedClassifier as MixedClassifier
    from mixedcaic.ecosystem.estimators import MixedRegressor as MixedRegressor
else:

    def __getattr__(name: str) -> type:
        if name in _extras.ESTIMATORS:
            return _extras.load_estimator(name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*globals(), *_extras.usable_estimators()])
