"""Stepwise selection. Only the names in `__all__` are public; the submodules are private."""

from stepwise.result import StepResult
from stepwise.step import step_caic

__all__ = ["StepResult", "step_caic"]
