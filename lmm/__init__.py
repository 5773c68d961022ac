"""Linear mixed models. Only the names in `__all__` are public; the submodules are private."""

from lmm.anova import anova
from lmm.explained import r2
from lmm.fitted.report.summary import Summary
from lmm.lmer import fit_lmer
from lmm.means import MarginalMeans, marginal_means
from lmm.model import MixedModel

__all__ = ["MarginalMeans", "MixedModel", "Summary", "anova", "fit_lmer", "marginal_means", "r2"]
