"""Marginal means and trends, and their comparisons."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, NoReturn, TypeGuard

import numpy as np
import pandas as pd

from lmm.design.data.labels import listing
from lmm.engine.problem import Fit
from lmm.errors import MixedCaicWarning, OptionError, notify
from lmm.fitted.hypotheses.inference import Inference, inference_for
from lmm.fitted.intervals.wald import check_level, t_multiple
from lmm.fitted.margins.adjust import ADJUSTMENTS, adjusted
from lmm.fitted.margins.back import Back, way_back
from lmm.fitted.margins.estimates import Functions, averaged
from lmm.fitted.margins.grid import crossed, grid_values, known, listed
from lmm.fitted.report.layout import Section, Sectioned, section_of
from lmm.formula.expression import columns_in
from lmm.model import MixedModel, fit_of
from lmm.runtime.arrays import Floats
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_choice

# A trend is a central difference over this share of its covariate's standard deviation. Far from
# zero it is wider, against rounding, up to another.
_STEP, _FAR, _WIDEST = 1e-4, 1e-8, 1e-2

_RESULTS = ("estimate", "se", "df", "lower", "upper", "contrast", "t", "z", "p")


@dataclass(frozen=True, eq=False, repr=False)
class MarginalMeans(Sectioned):
    """What `marginal_means` returns. It prints as text, and as HTML in a notebook."""

    _inference: Inference
    _functions: Functions
    _levels: pd.DataFrame  # of the factors, which vary fastest, and then of `by`
    _factors: tuple[str, ...]
    _back: Back | None
    _level: float
    _remarks: tuple[str, ...]

    def __reduce__(self) -> NoReturn:
        raise TypeError("marginal means are not stored; store their table, or the model")

    def _sections(self) -> list[Section]:
        return [section_of(self.table)._replace(below=self._remarks)]

    @property
    @guarded("finding the means")
    def table(self) -> pd.DataFrame:
        """The levels, then `estimate`, `se`, `df`, `lower` and `upper`."""
        estimate, se, df = self._functions.summary(self._inference)
        lower, upper = estimate + np.outer(
            [-1, 1], np.where(se == 0, 0, se * t_multiple(self._level, df))
        )
        if back := self._back:
            ends = back.mean(lower), back.mean(upper)
            estimate, slope = back.mean(estimate), back.slope(estimate)
            se, (lower, upper) = se * np.abs(slope), np.where(slope < 0, ends[::-1], ends)
        return self._levels.assign(estimate=estimate, se=se, df=df, lower=lower, upper=upper)

    def pairs(self, adjust: str = "tukey") -> pd.DataFrame:
        """Compare each mean with each later one, within each level of `by`.

        `adjust` is "tukey", "holm", "bonferroni" or "none". The columns are `contrast`, any `by`,
        `estimate`, `se`, `df`, then `t` or `z`, and `p`. With ``type="response"``, a log scale
        gives ratios and the logit odds ratios; on any other, differences stay on the link's scale.
        """
        names, sign = self._names(), "/" if self._back and self._back.ratios else "-"
        if len(names) < 2:
            raise OptionError("there is one mean to compare; give a covariate's values with at=")
        each, pairs = np.eye(len(names)), list(combinations(range(len(names)), 2))
        labels = [f"{names[a]} {sign} {names[b]}" for a, b in pairs]
        return self._compare(labels, np.array([each[a] - each[b] for a, b in pairs]), adjust)

    def contrast(
        self, weights: Mapping[str, Sequence[float]], adjust: str = "none"
    ) -> pd.DataFrame:
        """The same for named contrasts, each with a weight for every mean in one level of `by`."""
        names = self._names()
        if adjust == "tukey":
            raise OptionError("adjust='tukey' is for pairs(); use 'holm' or 'bonferroni'")
        try:
            rows = (x[names] if _is_labelled(x) else x for x in weights.values())
            matrix = np.array([*rows], float)
        except (AttributeError, KeyError, TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.shape[1:] != (len(names),) or not np.isfinite(matrix).all():
            raise OptionError(
                f"give a dict that maps each contrast's name to {len(names)} numbers, one for each "
                f"of {listing(names, 10)}"
            )
        return self._compare(list(weights), matrix, adjust)

    def _names(self) -> list[str]:
        own = self._levels[list(self._factors)].drop_duplicates() if self._factors else None
        if own is None:
            return ["overall"]
        cells = (own[x].map(_label) if own[x].dtype.kind in "fiu" else own[x] for x in own)
        prefixes = [f"{x}=" if own[x].dtype.kind in "fiu" else "" for x in own]
        return [" ".join(map("{}{}".format, prefixes, row)) for row in zip(*cells, strict=True)]

    @guarded("comparing the means")
    def _compare(self, labels: list[str], weights: Floats, adjust: str) -> pd.DataFrame:
        check_choice("adjust", adjust, ADJUSTMENTS)
        (count, size), by = weights.shape, self._levels.drop(columns=list(self._factors))
        functions = self._functions.combined(
            np.kron(np.eye(len(by) // size), weights).astype(float)
        )
        estimate, se, df = functions.summary(self._inference)
        t = estimate / np.where(se > 0, se, np.nan)
        families = zip(t.reshape(-1, count), df.reshape(-1, count), strict=True)
        p = np.concatenate([adjusted(*own, adjust, _means_among(own[0], size)) for own in families])
        if self._back and self._back.ratios:
            estimate, se = np.exp(estimate), np.exp(estimate) * se
        table = by.iloc[np.arange(0, len(by), size).repeat(count)].reset_index(drop=True)
        table.insert(0, "contrast", labels * (len(by) // size))
        _say_not_estimable(functions, "contrasts")
        tests = {"z" if self._inference.is_asymptotic else "t": t, "p": p}
        return table.assign(estimate=estimate, se=se, df=df, **tests)


@guarded("finding the means")
def marginal_means(
    model: MixedModel,
    factors: str | Sequence[str] | None = None,
    *,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    type: Literal["link", "response"] = "link",  # noqa: A002 - R's name
    trend: str | None = None,
    ddf: str = "satterthwaite",
    level: float = 0.95,
) -> MarginalMeans:
    """Predictions without random effects, averaged equally over the levels of the other factors.

    Parameters
    ----------
    factors, by
        Columns of the fixed part. There is a mean for each combination of their values, and
        comparisons stay within each combination of `by`.
    at
        Values for some columns. By default a factor has all its levels, and a number its mean.
    type
        "response" takes the means back through the link, or through a ``log`` of the response.
    trend
        A covariate whose slope takes the place of the prediction, on the link's scale.
    ddf
        "satterthwaite" or "kenward-roger", for a linear model. Any other has infinite df.
    level
        The coverage of the intervals.
    """
    fit = fit_of(model, "marginal means need")
    check_choice("type", type, ["link", "response"])
    check_level(level)
    inference, values = inference_for(fit, ddf), grid_values(fit.design, at)
    within = [known(name, values, "by") for name in listed(by)]
    own = [x for name in listed(factors) if (x := known(name, values, "factors")) not in within]
    shown = list(dict.fromkeys(own + within))
    if clash := [name for name in shown if name in _RESULTS]:
        raise OptionError(f"the column {clash[0]!r} has the name of a result; rename it")
    others = [name for name in values if name not in shown]
    levels, grid = crossed(values, shown), crossed(values, shown + others)
    if trend is None:
        functions = averaged(fit, grid, len(levels))
    elif type == "response":
        raise OptionError("a trend is on the link's scale; leave type='link'")
    else:
        functions = _slopes(fit, grid, len(levels), known(trend, values, "trend"))
    _say_not_estimable(functions, "means")
    back = way_back(fit) if type == "response" else None
    if type == "response" and not back:
        response = fit.design.response.name
        raise OptionError(f"type='response' can undo only log, not {response}; use type='link'")
    over = ", ".join(x for x in others if len(values[x]) > 1)
    remarks = [f"Averaged over: {over}"] if over else []
    remarks += [f"At {x} = {_label(values[x].iloc[0])}" for x in others if len(values[x]) == 1]
    return MarginalMeans(
        inference, functions, levels, tuple(dict.fromkeys(own)), back, level, tuple(remarks)
    )


def _slopes(fit: Fit, grid: pd.DataFrame, count: int, name: str) -> Functions:
    layouts, column = fit.design.coding.layouts, fit.design.data[name].iloc[fit.design.rows]
    is_factor = any(layout.contrasts and name in columns_in(v) for v, layout in layouts.items())
    if is_factor:
        raise OptionError(f"trend needs a numeric covariate, and {name!r} is used as a factor")
    spread, size = float(column.astype(float).std()) or 1.0, float(column.abs().max())
    step, n = np.clip(_FAR * size, _STEP * spread, _WIDEST * spread), len(grid)
    places = np.arange(n).reshape(-1, 1, count).repeat(2, axis=1).ravel()
    both = grid.iloc[places].reset_index(drop=True)
    both[name] = both[name].astype(float) + np.resize(np.repeat([step, -step], count), 2 * n)
    return averaged(fit, both, 2 * count).combined(np.kron([1, -1], np.eye(count)) / (2 * step))


def _means_among(t: Floats, size: int) -> int:
    """How many means have as many pairs as these that are estimable."""
    return min(size, round((1 + (1 + 8 * np.count_nonzero(~np.isnan(t))) ** 0.5) / 2))


def _is_labelled(weights: Any) -> TypeGuard[pd.Series[float]]:
    return isinstance(weights, pd.Series) and not isinstance(weights.index, pd.RangeIndex)


def _label(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _say_not_estimable(functions: Functions, kind: str) -> None:
    if lost := np.count_nonzero(functions.excess.any(axis=1)):
        notify(
            f"{lost} of {len(functions.values)} {kind} are not estimable, and are NaN: they depend "
            "on a combination of levels or covariates that the data lack",
            MixedCaicWarning,
        )
