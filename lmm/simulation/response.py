"""What one simulated row is, for each form of response."""

from typing import Any

import numpy as np
import pandas as pd

from lmm.arrays import Floats
from lmm.design import Response
from lmm.family import Family


def weights_repeat_rows(family: Family, response: Response) -> bool:
    """Whether a weight stands for identical rows, rather than for a precision or trials.

    A label or a pair of counts cannot be the mean of several draws, whatever the family.
    """
    return family.weights_repeat_rows or response.levels is not None or response.values.ndim == 2


def as_responses(
    response: Response, draws: Floats, trials: Floats, index: "pd.Index[Any]"
) -> pd.DataFrame:
    """The columns of `draws` in the form of the response: numbers, labels, or pairs of counts."""
    names = [f"sim_{j + 1}" for j in range(draws.shape[1])]
    if response.values.ndim == 2:
        successes = np.rint(draws * trials[:, None])
        pairs = np.stack([successes, trials[:, None] - successes], axis=2)
        columns = pd.MultiIndex.from_product([names, ["successes", "failures"]])
        return pd.DataFrame(pairs.reshape(len(index), len(columns)), index, columns)
    if response.levels is None:
        return pd.DataFrame(draws, index, names)
    codes, levels = np.nan_to_num(draws.T, nan=-1).astype(int), pd.Index(response.levels)
    labels = [pd.Categorical.from_codes(own, levels) for own in codes]
    return pd.DataFrame(dict(zip(names, labels, strict=True)), index)
