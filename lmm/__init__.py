"""Linear mixed models. Only the names in `__all__` are public; the submodules are private."""

from lmm.inference.likelihood_ratio import anova
from lmm.lmer import fit_lmer
from lmm.model import MixedModel
from lmm.report.summary import Summary

__all__ = ["MixedModel", "Summary", "anova", "fit_lmer"]
