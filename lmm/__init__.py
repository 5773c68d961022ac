"""Linear mixed models. Only the names in `__all__` are public; the submodules are private."""

from lmm.lmer import fit_lmer
from lmm.model import MixedModel
from lmm.report.summary import Summary

__all__ = ["MixedModel", "Summary", "fit_lmer"]
