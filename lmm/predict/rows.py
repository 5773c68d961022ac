"""Predictions for the rows of a fit, or for new data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lmm.arrays import Bools, Floats
from lmm.design import Design
from lmm.design.labels import listing
from lmm.design.table import Data
from lmm.errors import DataError, OptionError
from lmm.predict.combinations import Combinations, left_out


@dataclass(frozen=True, eq=False)
class Rows:
    """The complete rows of some data as combinations of effects, and how to put results back."""

    combinations: Combinations
    offset: Floats
    index: "pd.Index[Any]"
    complete: Bools

    def spread(self, values: Floats) -> "pd.Series[float]":
        """A value for every row of the data, with NaN where a row is incomplete."""
        full = np.full(self.complete.size, np.nan)
        full[self.complete] = values
        return pd.Series(full, index=self.index.copy())


def rows_to_predict(
    design: Design, newdata: Data | None, masks: list[Bools], allow_new_levels: bool, offset: Any
) -> Rows:
    """Code the rows, with only the random effects in `masks`."""
    if newdata is None:
        if offset is not None:
            raise OptionError("offset= belongs to new data, so give newdata too")
        pairs = zip(design.terms, masks, strict=True)
        own = tuple(replace(term, values=term.values * mask) for term, mask in pairs)
        return Rows(Combinations(design.X, own), design.offset, design.index, design.rows >= 0)

    wanted = [j for j, mask in enumerate(masks) if mask.any()]
    new = design.code(newdata, terms=wanted, offset=offset)
    complete = ~new.missing
    terms = [left_out(term, int(complete.sum())) for term in design.terms]
    for j, coded in zip(wanted, new.terms, strict=True):
        if coded.unseen and not allow_new_levels:
            raise DataError(
                f"the grouping factor {coded.group!r} has levels that the model has not seen: "
                f"{listing(coded.unseen, 10)}; pass allow_new_levels=True to give them no effect"
            )
        values = coded.values[complete] * masks[j]
        terms[j] = replace(terms[j], codes=coded.codes[complete], values=values)
    return Rows(
        Combinations(new.X[complete], tuple(terms)), new.offset[complete], new.index, complete
    )
