"""Carrying the weights and the offset of a fit over to other data."""

from contextlib import suppress

import numpy as np
import pandas as pd

from lmm.design import Design
from lmm.design.table import read_vector
from lmm.errors import DataError


def weight_columns(design: Design) -> list[str]:
    """The columns that hold the weights. A design keeps their values, and not their name."""
    names = []
    for name in design.data.columns:
        with suppress(DataError):  # a column of labels
            values = read_vector(design.data, name, "weights") if isinstance(name, str) else None
            if values is not None and np.array_equal(values[design.rows], design.weights):
                names.append(name)
    return names


def weights_in(design: Design, frame: pd.DataFrame) -> str | None:
    """The column of other data that stands for the fit's weights, if it had any."""
    if (design.weights == 1).all():
        return None
    names = [name for name in weight_columns(design) if name in frame.columns]
    if not names or not all(frame[name].equals(frame[names[0]]) for name in names):
        raise DataError("the model has weights; pass weights= for the new rows too")
    return names[0]


def offset_in(design: Design) -> str | None:
    """The column of other data that stands for the fit's `offset` argument, if it had one."""
    argument = design.coding.offset_argument
    if argument is True:
        raise DataError(
            "the model's offset was given as an array; pass offset= for the new rows too"
        )
    return argument or None
