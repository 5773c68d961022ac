"""A model with some of its arguments changed."""

from lmm.update.problem import updated_problem

__all__ = ["updated_problem"]
