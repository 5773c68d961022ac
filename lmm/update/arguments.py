"""Carrying the weights and the offset of a fit over to other data."""

from typing import Literal

from lmm.design import Design
from lmm.errors import DataError


def column_for(design: Design, name: Literal["weights", "offset"]) -> str | None:
    """The column of other data that stands for this argument of the fit, if it was given."""
    coding = design.coding
    argument = coding.weights_argument if name == "weights" else coding.offset_argument
    if argument is True:
        raise DataError(f"the model got its {name} as an array; pass {name}= for the new rows too")
    return argument or None
