"""New responses from a fitted model."""

from lmm.simulation.draws import simulate

__all__ = ["simulate"]
