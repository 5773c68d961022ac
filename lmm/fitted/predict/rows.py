"""Predictions for the rows of a fit, or for new data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lmm.design import Design
from lmm.design.coding import NewTerm
from lmm.design.data.labels import listing
from lmm.design.data.table import Data, as_frame
from lmm.design.side import Side
from lmm.design.variables.missing import where
from lmm.engine.problem import Fit
from lmm.errors import DataError, MixedCaicWarning, OptionError, notify
from lmm.fitted.predict.combinations import Combinations, left_out
from lmm.fitted.predict.scales import Scale
from lmm.fitted.predict.selection import Selection, chosen_effects
from lmm.formula.expression import columns_in, title
from lmm.runtime.arrays import Bools, Floats
from lmm.runtime.options import check_flag


@dataclass(frozen=True, eq=False)
class Rows:
    """The complete rows of some data as combinations of effects, and how to put results back."""

    combinations: Combinations
    offset: Floats
    side: Side
    index: "pd.Index[Any]"
    complete: Bools

    def predict(self, fit: Fit, scale: Scale, *, se_fit: bool) -> "pd.Series[float] | pd.DataFrame":
        """The predictions, perhaps with their standard errors."""
        eta = self.offset + self.combinations.estimate(fit)
        values = scale.values(fit, eta, self.side)
        if (outside := np.isnan(values) & ~np.isnan(eta)).any():
            notify(
                f"the prediction is NaN {where(outside, self.index[self.complete])}, since the "
                f"linear predictor is outside the domain of the {fit.family.link} link",
                MixedCaicWarning,
            )
        if not se_fit:
            return self._spread(values)
        variance = self.combinations.variance_of(fit, *scale.slopes(fit, eta, self.side))
        se = self._spread(np.sqrt(variance)).to_numpy()
        return self._spread(values).to_frame("fit").assign(se=se)

    def _spread(self, values: Floats) -> "pd.Series[float]":
        """A value for every row of the data, with NaN where a row is incomplete."""
        full = np.full(self.complete.size, np.nan)
        full[self.complete] = values
        return pd.Series(full, index=self.index.copy())


def rows_to_predict(
    design: Design,
    newdata: Data | None,
    re_form: Selection,
    allow_new_levels: bool,
    offset: Any,
    needs: tuple[str, ...] = (),
) -> Rows:
    """Code the rows, with only the random effects in `re_form` and the side formulas in `needs`."""
    check_flag("allow_new_levels", allow_new_levels)
    masks, side = chosen_effects(design, re_form), design.side.only(*needs)
    if newdata is None:
        if offset is not None:
            raise OptionError("offset= belongs to new data, so give newdata too")
        pairs = zip(design.terms, masks, strict=True)
        own = tuple(replace(term, values=term.values * mask) for term, mask in pairs)
        return Rows(
            Combinations(design.X, own), design.offset, side, design.index, design.rows >= 0
        )

    wanted = [j for j, mask in enumerate(masks) if mask.any()]
    newdata = as_frame(newdata)
    _require_groups(design, wanted, newdata)
    new = design.code(newdata, terms=wanted, offset=offset)
    complete = ~new.missing
    if side.formulas:
        side, missing = design.code_side(side, newdata, new.missing)
        complete = ~missing
    terms = [left_out(term, int(complete.sum())) for term in design.terms]
    for j, coded in zip(wanted, new.terms, strict=True):
        if not allow_new_levels:
            refuse_unseen(coded, "give them no effect")
        values = coded.values[complete] * masks[j]
        terms[j] = replace(terms[j], codes=coded.codes[complete], values=values)
    return Rows(
        Combinations(new.X[complete], tuple(terms)), new.offset[complete], side, new.index, complete
    )


def _require_groups(design: Design, wanted: list[int], frame: pd.DataFrame) -> None:
    names = {design.terms[j].group for j in wanted}
    groups = (g for bar in design.formula.bars for g in bar.groups if title(g) in names)
    for name in (name for group in groups for name in columns_in(group)):
        if name in design.data.columns and name not in frame.columns:
            raise DataError(
                f"the grouping column {name!r} is not in the data; add it, or call predict with "
                "re_form=False to leave the random effects out"
            )


def refuse_unseen(term: NewTerm, otherwise: str) -> None:
    """Name the groups that the model has not seen, and what allowing them would do."""
    if term.unseen:
        raise DataError(
            f"the grouping factor {term.group!r} has levels that the model has not seen: "
            f"{listing(term.unseen, 10)}; pass allow_new_levels=True to {otherwise}"
        )
