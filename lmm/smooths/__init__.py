"""Penalised splines in mixed-model form. Nothing here sees a formula or a frame."""

from lmm.smooths.spline import Spline, build_spline
from lmm.smooths.tensor import TensorSpline

__all__ = ["Spline", "TensorSpline", "build_spline"]
