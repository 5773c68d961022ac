"""Averaging models, with weights chosen by their conditional AICs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from caic.comparison import ranking, score_together
from caic.simplex import minimise_on_simplex
from lmm import MixedModel
from lmm.design.data.table import Data
from lmm.engine.problem import Fit
from lmm.errors import DataError, OptionError
from lmm.fitted.comparable import match_rows
from lmm.fitted.predict.scales import Scales
from lmm.fitted.predict.selection import Selection, share_out
from lmm.fitted.report.layout import Section, Sectioned
from lmm.fitted.report.ranking import ranking_sections
from lmm.fitted.report.text import numbers
from lmm.fitted.storage import Stored
from lmm.gaussian.problem import LinearFit
from lmm.model import fit_of
from lmm.named import Models, fits_of, name_models
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_choice

_Table = TypeVar("_Table", "pd.Series[float]", pd.DataFrame)


class ModelAverage(Stored, Sectioned):
    """A weighted average of models, as `model_average` returns it.

    A singular model takes part as its reduced model, to which its cAIC belongs.
    Effects are averaged by their labels, and count as zero in a model that lacks them.
    """

    __module__ = "caic"

    def __init__(
        self, models: Sequence[MixedModel], table: pd.DataFrame, method: str, rows: Sequence[Ints]
    ) -> None:
        self._models, self._table, self._method, self._rows = tuple(models), table, method, rows

    def _sections(self) -> list[Section]:
        kind = "optimal" if self._method == "optimal" else "smoothed cAIC"
        title = f"Average of {len(self._models)} models, with {kind} weights"
        sections = [Section([title]), *ranking_sections(self._table)]
        if len({model.link for model in self._models}) == 1:
            fixef = self.fixef
            rows = [("", "Estimate"), *zip(fixef.index, numbers(np.array(fixef)), strict=True)]
            sections.append(Section(["Averaged fixed effects:"], rows, "<>"))
        return sections

    @property
    def method(self) -> str:
        """How the weights were chosen."""
        return self._method

    @property
    def models(self) -> tuple[MixedModel, ...]:
        """The models that are averaged, in the order given."""
        return self._models

    @property
    def weights(self) -> pd.Series[float]:
        """Each model's weight, indexed by its position or name."""
        return self._table["weight"].copy()

    @property
    def fixef(self) -> pd.Series[float]:
        """The averaged fixed effects."""
        self._require_one_link("fixed effects")
        return _total([w * model.fixef for w, model in self._weighted()])

    @property
    def ranef(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the averaged conditional modes."""
        self._require_one_link("random effects")
        parts: dict[str, list[pd.DataFrame]] = {}
        for w, model in self._weighted():
            for group, table in model.ranef.items():
                parts.setdefault(group, []).append(w * table)
        return {group: _total(tables) for group, tables in parts.items()}

    @property
    def fitted(self) -> pd.Series[float]:
        """The averaged conditional means of the rows that have weight."""
        return self.predict(type="response")

    def predict(
        self,
        newdata: Data | None = None,
        *,
        type: Scales = "link",  # noqa: A002 - R's name
        re_form: Selection = None,
        allow_new_levels: bool = False,
        offset: Any = None,
    ) -> pd.Series[float]:
        """Average the models' predictions on the chosen scale. See `MixedModel.predict`.

        Each model takes the effects in `re_form` that it has. If some models were fitted with an
        `offset` argument, the new one is for those alone.
        """
        if type == "link":
            self._require_one_link("linear predictors")
        if type in ("disp", "zlink"):
            raise OptionError(f"type={type!r} is a parameter of each model, and has no average")
        designs = [fit_of(model).design for model in self._models]
        had_offset = [design.offset_argument is not None for design in designs]
        each = zip(
            self._weighted(), self._rows, share_out(designs, re_form), had_offset, strict=True
        )
        parts = []
        for (w, model), rows, effects, had in each:
            if w:
                part = w * model.predict(
                    newdata,
                    type=type,
                    re_form=effects,
                    allow_new_levels=allow_new_levels,
                    offset=offset if had or not any(had_offset) else None,
                )
                parts.append(part.iloc[rows] if newdata is None else part)
        return pd.Series(np.sum(parts, axis=0), index=parts[0].index)

    def summary(self) -> pd.DataFrame:
        """The table of `compare`, in the order given and with the averaging weights."""
        return self._table.copy()

    def _weighted(self) -> list[tuple[float, MixedModel]]:
        return list(zip(self._table["weight"], self._models, strict=True))

    def _require_one_link(self, what: str) -> None:
        if len(links := {model.link for model in self._models}) > 1:
            raise OptionError(
                f"{what} on different links ({', '.join(sorted(links))}) cannot be averaged; "
                "use predict(type='response')"
            )


@guarded("averaging the models")
def model_average(
    models: Models,
    method: Literal["optimal", "akaike"] = "optimal",
    *,
    caic_method: str = "auto",
    **options: Any,
) -> ModelAverage:
    """Average models that were fitted to the same observations.

    Parameters
    ----------
    models
        A list of fitted models, or a dict that names them.
    method
        "optimal", for Gaussian models, gives the weights of Zhang, Zou and Liang (2014). "akaike",
        for any family, gives weights proportional to exp(-cAIC / 2).
    caic_method, **options
        The method and the options of `caic`.
    """
    check_choice("method", method, ["optimal", "akaike"])
    named = name_models(models)
    fits = fits_of(named)
    rows = match_rows(fits)
    if method == "optimal":
        _require_one_loss(list(fits.values()), rows)
    results = score_together(named, options | {"method": caic_method})
    used = [result.reduced_model or named[name] for name, result in results.items()]
    table = ranking(named, results)
    if method == "optimal":
        table["weight"] = _optimal_weights([*map(fit_of, used)], rows, table["df"].to_numpy())
    return ModelAverage(used, table, method, rows)


def _optimal_weights(fits: Sequence[Fit], rows: Sequence[Ints], df: Floats) -> Floats:
    """Minimise |y - sum of w_k y_hat_k|^2 + 2 sigma^2 w'df, with the largest model's sigma.

    Lengths are in that model's R^-1, and the df are only those of the fitted values.
    """
    fitted = np.array([fit.eta[own] for fit, own in zip(fits, rows, strict=True)])
    traces = df - [fit.problem.dispersions for fit in fits]
    largest, own = fits[best := int(traces.argmax())], rows[best]
    gaps = np.zeros((len(fits) + 1, largest.eta.size))
    gaps[:, own] = np.vstack([fitted, largest.observed.y[own]]) - fitted[best]
    whitened = np.array([largest.whitened(gap) for gap in gaps * np.sqrt(largest.precisions())])
    differences, residual = whitened[:-1], whitened[-1]
    linear = largest.scale * traces - differences @ residual
    return minimise_on_simplex(differences @ differences.T, linear)


def _require_one_loss(fits: Sequence[Fit], rows: Sequence[Ints]) -> None:
    advice = "use method='akaike'"
    for fit, own in zip(fits, rows, strict=True):
        if not isinstance(fit, LinearFit):
            kind = f"{fit.family.name} with the {fit.family.link} link"
            raise OptionError(f"optimal weights are for Gaussian models, not {kind}; {advice}")
        if not np.array_equal(fit.observed.weights[own], fits[0].observed.weights[rows[0]]):
            raise DataError(f"optimal weights need the same prior weights in every model; {advice}")


def _total(tables: Sequence[_Table]) -> _Table:
    """Add by label, keeping the order in which labels first appear."""
    return pd.concat(tables).groupby(level=0, sort=False).sum()
