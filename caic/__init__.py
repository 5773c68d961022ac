"""The conditional AIC. Only the names in `__all__` are public; the submodules are private."""

from caic.criterion import ConditionalAIC, caic

__all__ = ["ConditionalAIC", "caic"]
