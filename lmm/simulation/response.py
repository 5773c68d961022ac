"""What one simulated row is, for each form of response."""

from typing import Any

import numpy as np
import pandas as pd

from lmm.arrays import Floats
from lmm.design import Response
from lmm.errors import MixedCaicError
from lmm.family import Family


def weights_repeat_rows(family: Family, response: Response) -> bool:
    """Whether a weight stands for identical rows, rather than for a precision or trials.

    It does unless the response can be the mean of several draws. A label cannot, nor can a count.
    """
    if response.levels is not None or response.values.ndim == 2:
        return True
    two = np.array([2.0])
    try:
        family.observe(Response(response.name, 1 / two), two)
        family.draw(np.random.default_rng(0), np.zeros(1), two, 1.0)
    except MixedCaicError:
        return True
    return False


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
