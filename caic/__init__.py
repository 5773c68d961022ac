"""The conditional AIC. Only the names in `__all__` are public; the submodules are private."""

from caic.averaging import ModelAverage, model_average
from caic.comparison import compare
from caic.criterion import ConditionalAIC, caic

__all__ = ["ConditionalAIC", "ModelAverage", "caic", "compare", "model_average"]
