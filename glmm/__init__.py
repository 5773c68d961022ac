"""Generalised mixed models. Only the names in `__all__` are public; the submodules are private."""

from glmm.glmer import fit_glmer

__all__ = ["fit_glmer"]
