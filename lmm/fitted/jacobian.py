"""The density of a column, from a model of an invertible function of it."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from lmm.design.variables.evaluation import Evaluator
from lmm.design.variables.missing import where
from lmm.engine.problem import Fit
from lmm.errors import DataError, OptionError
from lmm.formula import Name, columns_in
from lmm.runtime.arrays import Bools, Floats, Ints

# A slope is a central difference, over one of these shares of a row's value or of the column's
# spread. A row takes the step that matters least when divided by e, which unlike a half cannot
# repeat a rounding error. It must then change the slope by less than `_SETTLED`.
_STEPS, _SETTLED = (1e-3, 1e-5, 1e-8), 1e-6

# A response that also has other columns is searched for jumps at so many of their values.
_ROWS_TRIED = 10


class Untransformed(NamedTuple):
    """The column on a fit's rows, and what its log-likelihood has beyond the fit's own."""

    y: Floats
    log_jacobian: float


def untransform(fits: Mapping[Hashable, Fit]) -> dict[Hashable, Untransformed]:
    """Take each response back to the one column that is in all of them."""
    shared = set.intersection(
        *(
            {*columns_in(f.design.formula.response)} - f.design.coding.constants
            for f in fits.values()
        )
    )
    if len(shared) != 1:
        raise OptionError(
            "jacobian=True needs responses that share just one column, such as y and log(y); these "
            f"share {', '.join(map(repr, sorted(shared))) or 'none'}"
        )
    (column,) = shared
    return {name: _untransformed(fit, column) for name, fit in fits.items()}


def _untransformed(fit: Fit, column: str) -> Untransformed:
    design, (response, weights) = fit.design, fit.observed
    if fit.family.discrete:
        raise OptionError(f"jacobian=True is for continuous families, not for {fit.family.name}")
    if column not in design.data.columns or not np.allclose(
        _at(fit, column, y := _column(fit, column)), response, rtol=1e-12, atol=0
    ):
        raise DataError(
            f"jacobian=True needs responses from the data, but {fit.formula} is a refit"
        )
    used = weights > 0
    with np.errstate(all="ignore"):
        steps = [share * size for share in _STEPS for size in (np.abs(y), y[used].std())]
        whole, part = (
            np.array([_slope(fit, column, y, step / by) for step in steps]) for by in (1, np.e)
        )
        change = np.nan_to_num(np.abs(whole / part - 1), nan=np.inf)
    slope = part[change.argmin(axis=0), np.arange(y.size)]
    if (rough := used & (change.min(axis=0) > _SETTLED)).any():
        raise DataError(
            f"{design.response.name} has no finite slope other than zero in {column} "
            f"{where(rough, design.index)}, so it gives no density for {column}"
        )
    if slope[used].min() < 0 < slope[used].max() or _repeats_values(fit, column, y, used):
        name = design.response.name
        raise DataError(f"{name} rises and falls with {column}, so it may have no inverse")
    copies = weights[used] if fit.family.weights_repeat_rows else 1.0
    return Untransformed(y, float(np.sum(copies * np.log(np.abs(slope[used])))))


def _repeats_values(fit: Fit, column: str, y: Floats, used: Bools) -> bool:
    """Whether two stretches of the column give the same responses, at some row's other columns."""
    design, ordered = fit.design, np.unique(y[used])
    others = design.data.columns.isin([*{*columns_in(design.formula.response)} - {column}])
    rows = design.rows[used]
    rows = rows[~design.data.loc[:, others].iloc[rows].duplicated()] if others.any() else rows[:1]
    for row in rows[np.linspace(0, rows.size - 1, min(_ROWS_TRIED, rows.size), dtype=int)]:
        with np.errstate(all="ignore"):
            values = _at(fit, column, ordered, np.full(ordered.size, row))
        values = values[np.isfinite(values)]
        if values.size > 1 and _overlaps(values) and _overlaps(-values):
            return True
    return False


def _overlaps(values: Floats) -> bool:
    """Whether the rising runs share any range. The two branches of -1/y do not."""
    noise = _SETTLED * np.ptp(np.quantile(values, [0.1, 0.9]))
    firsts = np.append(0, 1 + np.flatnonzero(np.diff(values) < -noise))
    lows, highs = values[firsts], values[np.append(firsts[1:], values.size) - 1]
    order = np.argsort(lows)
    return bool((lows[order][1:] < highs[order][:-1] - noise).any())


def _column(fit: Fit, column: str) -> Floats:
    return Evaluator(fit.design.data, {}).numbers(Name(column))[fit.design.rows]


def _slope(fit: Fit, column: str, y: Floats, step: Floats) -> Floats:
    above, below = y + step, y - step
    return (_at(fit, column, above) - _at(fit, column, below)) / (above - below)


def _at(fit: Fit, column: str, y: Floats, rows: Ints | None = None) -> Floats:
    """The response at other values of the column, with the fit's own centres and scales."""
    design, coding = fit.design, fit.design.coding
    needed = design.data.columns.isin(list(columns_in(design.formula.response)))
    rows = design.rows if rows is None else rows
    frame = design.data.loc[:, needed].iloc[rows].assign(**{column: y})
    return Evaluator(frame, coding.memories, coding.constants).numbers(design.formula.response)
