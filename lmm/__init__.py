"""Linear mixed models. Only the names in `__all__` are public; the submodules are private."""

from lmm.anova import anova
from lmm.coefficients import coefficient_table
from lmm.diagnostics import check_counts, quantile_residuals
from lmm.explained import r2
from lmm.fitted.report.summary import Summary
from lmm.forecast import prediction_intervals
from lmm.lmer import fit_lmer
from lmm.means import MarginalMeans, marginal_means
from lmm.model import MixedModel

__all__ = [
    "MarginalMeans",
    "MixedModel",
    "Summary",
    "anova",
    "check_counts",
    "coefficient_table",
    "fit_lmer",
    "marginal_means",
    "prediction_intervals",
    "quantile_residuals",
    "r2",
]
