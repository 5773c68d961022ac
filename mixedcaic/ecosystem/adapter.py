"""A model with the methods that marginaleffects calls. Importing this file imports that package.

marginaleffects moves each coefficient by 2^-26 of its size to find its Jacobian, and a slope is
itself a difference over 1e-4. For a coefficient near zero, only rounding would be left. So it is
not given the coefficients, but the independent standard errors z of a `Linearisation`, counted from
an origin that makes each step a good one. The delta method does not depend on the coordinates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import polars as pl
from marginaleffects.classes.model import ModelAbstract, ModelVault

from lmm.design.data.labels import listing
from lmm.design.matrices.columns import column_name
from lmm.errors import DataError, MixedCaicWarning, OptionError, collected, notify
from lmm.fitted.caution import report_failure
from lmm.fitted.hypotheses.estimable import AllColumns
from lmm.fitted.predict.linearised import LinearisedRows, linearise
from lmm.fitted.predict.rows import rows_to_predict
from lmm.fitted.predict.scales import find_scale
from lmm.fitted.predict.selection import Selection, chosen_effects
from lmm.model import MixedModel, fit_of
from lmm.runtime.arrays import Floats
from mixedcaic.ecosystem.columns import Columns

# A step is then 2^-10 standard errors: far above rounding, and small against a ratio's curvature.
_ORIGIN = 2.0**16


class Adapter(ModelAbstract):  # type: ignore[misc]
    """What `for_marginaleffects` returns."""

    def __init__(self, model: MixedModel, scale: str, re_form: Selection) -> None:
        fit = fit_of(model)
        design, self._scale = fit.design, find_scale(fit, scale)
        self._arguments = model, scale, re_form
        self._re_form = re_form if self._scale.has_effects else False
        chosen = chosen_effects(design, self._re_form)
        self._columns = Columns(design, chosen, design.side.only(*self._scale.needs))
        self._whole = AllColumns(design)
        self._refuse_collinear_numbers(model)
        report_failure(fit, "marginal effects")
        if stepped := self._columns.stepped():
            notify(
                f"predictions jump with {listing(stepped, 10)}, which is cut into levels, "
                "so a slope there means nothing; use comparisons between values",
                MixedCaicWarning,
            )
        self._errors = linearise(fit, chosen)
        # One entry more does nothing. With it, marginaleffects refuses a covariance matrix of the
        # fixed effects for its size, where it would otherwise take it for that of z.
        origin = np.full(self._errors.size + 1, _ORIGIN)
        vault = ModelVault(
            coef=origin,
            formula="_ ~ 1",  # it drops the rows that lack a column of this, and says nothing
            modeldata=self._columns.data,
            package="mixedcaic",
            variables_type=self._columns.kinds(),
        )
        super().__init__(model, vault)

    def __repr__(self) -> str:
        model, scale, re_form = self._arguments
        return f"<{model.formula} for marginaleffects, type={scale!r}, re_form={re_form!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Adapter, self._arguments

    def validation(self) -> None:
        """The inherited checks read the formula in another language. The fit has made ours."""
        self.response_name = self.find_response()

    def find_response(self) -> str:
        return self._errors.fit.design.response.name

    def find_predictors(self) -> list[str] | None:
        return list(self._columns.predictors) or None

    def find_variables(self) -> list[str]:
        own = [name for name in [self.find_response()] if name in self._columns.data.columns]
        return own + self._columns.needed

    def get_vcov(self, vcov: Any = True) -> Floats | None:
        if not isinstance(vcov, bool | None):
            raise OptionError(f"a mixed model has no vcov={vcov!r}; give True or False")
        return np.eye(self._errors.size + 1) if vcov else None

    def get_coefnames(self) -> NoReturn:
        raise OptionError(
            "hypotheses() cannot test a mixed model's coefficients; use coefficient_table or anova "
            "on the model, or give hypothesis= to predictions, comparisons or slopes"
        )

    get_df = get_coefnames  # the joint tests of hypotheses() ask for this instead

    def get_exog(self, newdata: pl.DataFrame) -> "_Grid":
        return _Grid(self, newdata)

    def get_predict(self, params: Floats, newdata: "_Grid") -> pl.DataFrame:
        rows = newdata.linearised
        estimate = rows.values + rows.change(np.asarray(params)[:-1] - _ORIGIN)
        return pl.DataFrame({"rowid": np.arange(estimate.size, dtype="i4"), "estimate": estimate})

    def linearised(self, frame: pl.DataFrame) -> LinearisedRows:
        """The predictions for a grid. Each must exist, since marginaleffects will average them."""
        design, grid = self._errors.fit.design, self._columns.read(frame)
        options = self._re_form, True, self._columns.offset, self._scale.needs
        with collected() as notices:
            rows = rows_to_predict(design, grid, *options)
        if not rows.complete.all():
            gaps = [name for name in grid if grid[name].hasnans]
            cause = f"newdata has missing values in {listing(gaps, 10)}" if gaps else notices[0]
            raise DataError(f"{cause}; leave those rows out, or compare other values")
        if unseen := [term.group for term in rows.combinations.terms if (term.codes < 0).any()]:
            raise DataError(
                f"newdata has levels of {unseen[0]!r} that the model has not seen; leave that "
                "factor out with re_form"
            )
        if not self._whole.kept.all() and self._whole.excess(self._whole.on(grid)).any():
            raise DataError(
                "some predictions are not estimable, as they are for a combination of levels that "
                "the data lack; give newdata without it, or use marginal_means"
            )
        return self._errors.of(rows, self._scale)

    def _refuse_collinear_numbers(self, model: MixedModel) -> None:
        """The step of a slope is too small for the check that a row is estimable."""
        layouts = fit_of(model).design.coding.layouts
        for column, kept in zip(self._whole.columns, self._whole.kept, strict=True):
            if not kept and not all(layouts[part.variable].contrasts for part in column):
                raise DataError(
                    f"{column_name(column)} was dropped as collinear, so the data do not determine "
                    "its effect or that of the columns it repeats; take it out of the formula"
                )


@dataclass(frozen=True, eq=False)
class _Grid:
    """Stands for a model matrix. It is coded once, after any padding has been sliced off."""

    adapter: Adapter
    frame: pl.DataFrame

    @property
    def shape(self) -> tuple[int, int]:
        return self.frame.shape

    def __getitem__(self, rows: slice) -> "_Grid":
        return _Grid(self.adapter, self.frame[rows])

    @cached_property
    def linearised(self) -> LinearisedRows:
        return self.adapter.linearised(self.frame)
