"""Penalised splines in mixed-model form. Nothing here sees a formula or a frame."""

from lmm.smooths.spline import Spline, build_spline

__all__ = ["Spline", "build_spline"]
