"""Stepwise selection. Only the names in `__all__` are public; the submodules are private."""

from stepwise.result import StepResult
from stepwise.selective.inference import selective_inference
from stepwise.step import step_caic

__all__ = ["StepResult", "selective_inference", "step_caic"]
