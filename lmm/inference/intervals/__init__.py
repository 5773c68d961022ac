"""Confidence intervals: Wald, profile likelihood and parametric bootstrap."""

from lmm.inference.intervals.methods import confint

__all__ = ["confint"]
