"""Confidence intervals: Wald, profile likelihood and parametric bootstrap."""
