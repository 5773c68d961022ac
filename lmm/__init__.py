"""Linear mixed models. Only the names in `__all__` are public; the submodules are private."""

from lmm.anova import anova
from lmm.fitted.report.summary import Summary
from lmm.lmer import fit_lmer
from lmm.model import MixedModel

__all__ = ["MixedModel", "Summary", "anova", "fit_lmer"]
