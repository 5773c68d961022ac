"""The result of each command, as text and as the fields of a JSON object."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any, Protocol

import numpy as np
import pandas as pd

from caic import ConditionalAIC
from lmm import MixedModel
from lmm.errors import MixedCaicWarning, notify
from lmm.fitted.report.layout import align
from lmm.fitted.sides import part_coefficients, part_errors
from lmm.formula.side import SideFormulas
from lmm.model import fit_of
from stepwise import StepResult

_HEADINGS = {"loglik": "cond. loglik", "caic": "cAIC", "df_se": "error of df"}


class Report(Protocol):
    """A result, which `str` gives as text."""

    def fields(self) -> dict[str, Any]:
        """The result for a program. `loglik` is always the conditional log-likelihood."""


@dataclass(frozen=True)
class FitReport:
    """A model and its conditional AIC."""

    model: MixedModel
    result: ConditionalAIC

    def fields(self) -> dict[str, Any]:
        result, reduced = self.result, self.result.reduced_model
        return {
            "formula": self.model.formula,
            "caic": result.caic,
            "df": result.df,
            "df_se": result.df_se,
            "loglik": result.loglik,
            "method": result.method,
            "reduced_formula": reduced.formula if reduced else None,
            "reduced_family": reduced.family if reduced else None,
        } | _model_fields(self.model)

    def __str__(self) -> str:
        return f"{self.model.summary()}\n\n{self.result!r}"


@dataclass(frozen=True)
class ComparisonReport:
    """Models, numbered from 1 in the order given, and their ranking."""

    models: Mapping[int, MixedModel]
    ranking: pd.DataFrame

    def fields(self) -> dict[str, Any]:
        table = self.ranking.reset_index()
        return {
            "best": table["formula"].iloc[0],
            "nobs": self.models[1].nobs,
            "models": table if "df_se" in table else table.assign(df_se=0.0),
        }

    def __str__(self) -> str:
        table = self.ranking.reset_index()
        reduced = table.pop("reduced")
        table["formula"] += reduced.map({True: " *", False: ""})
        note = "\n* On the boundary, and scored without its spare parameters."
        return f"{_layout(table)}\n\nObservations: {self.models[1].nobs}{note * any(reduced)}"


@dataclass(frozen=True)
class SearchReport:
    """The path of a stepwise search, and the model at its end."""

    result: StepResult

    def fields(self) -> dict[str, Any]:
        history = self.result.history
        last = history[history["chosen"]].iloc[-1]
        return (
            {"formula": self.result.model.formula, "caic": self.result.caic}
            | {name: last[name] for name in ("df", "df_se", "loglik")}
            | _model_fields(self.result.model)
            | {"finished": self.result.finished, "history": history}
        )

    def __str__(self) -> str:
        history = self.result.history
        shown = ["step", "move", "formula", *SideFormulas().texts(), "loglik", "df", "caic"]
        path = history[history["chosen"]].filter(shown)
        return f"{_layout(path)}\n\n{self.result!r}\n\n{self.result.model.summary()}"


def _model_fields(model: MixedModel) -> dict[str, Any]:
    keys = _distinct(model.fixef.index.tolist())
    return {
        "nobs": model.nobs,
        "family": model.family,
        "link": model.link,
        "reml": model.reml,
        "converged": model.converged,
        "singular": model.singular,
        "marginal_loglik": model.loglik,
        "criterion_se": model.criterion_se,
        "aic": model.aic,
        "bic": model.bic,
        "sigma": model.sigma,
        "dispersion": model.dispersion,
        "fixef": model.fixef.set_axis(keys),
        "fixef_se": pd.Series(np.sqrt(np.diag(model.vcov)), keys),
        "varcorr": model.varcorr,
        "correlation": model.correlation,
        "dispformula": model.dispformula,
        "residual_parameters": model.residual_parameters,
        "ziformula": model.ziformula,
        "nagq": model.nagq,
        **dict(_part_fields(model)),
    }


def _part_fields(model: MixedModel) -> Iterator[tuple[str, "pd.Series[float]"]]:
    fit = fit_of(model)
    for name, formula in ("zero", "ziformula"), ("dispersion", "dispformula"):
        estimates, part = part_coefficients(fit, formula), fit.parts.get(formula)
        keys = _distinct(estimates.index.tolist())
        yield f"{name}_fixef", estimates.set_axis(keys)
        yield f"{name}_fixef_se", pd.Series(part_errors(fit, part) if part else np.nan, keys)


def _distinct(labels: list[str]) -> list[str]:
    """Keys for JSON, in which a label that recurs gets .1, .2 and so on, as by R's make.unique."""
    keys: list[str] = []
    for label in labels:
        key = label
        if label in keys:
            key = next(x for n in count(1) if (x := f"{label}.{n}") not in labels + keys)
            notify(
                f"two coefficients are labelled {label!r}; the later is {key!r} here",
                MixedCaicWarning,
            )
        keys.append(key)
    return keys


def _layout(table: pd.DataFrame) -> str:
    """Text to the left and numbers to the right, with no formula cut short."""
    columns = [
        [_HEADINGS.get(str(name), str(name)), *map(_cell, values)] for name, values in table.items()
    ]
    sides = "".join(">" if dtype.kind in "if" else "<" for dtype in table.dtypes)
    return "\n".join(align(list(zip(*columns, strict=True)), sides, gap="  "))


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "-"
    return f"{value:.4f}" if isinstance(value, float) else str(value)
