"""Linear mixed models. Only the names in `__all__` are public; the submodules are private."""

from lmm.lmer import fit_lmer
from lmm.model import MixedModel

__all__ = ["MixedModel", "fit_lmer"]
