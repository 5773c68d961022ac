"""From a smooth as written and its variables to a spline: which are numbers, and which basis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lmm.design.data.values import Factor, Variable, describe
from lmm.design.matrices.columns import check_size
from lmm.design.variables.groups import Grouping, group_rows
from lmm.errors import DataError
from lmm.formula import Expression, Smooth
from lmm.formula.expression import Chain
from lmm.runtime.arrays import Floats, Ints
from lmm.smooths import Spline, TensorSpline, build_spline
from lmm.smooths.tensor import (
    Margin,
    build_tensor,
    count_functions,
    level_margin,
    product_margin,
    spline_margin,
)

Bases = dict[Any, Any]
"""Splines already built, for a caller that builds many designs on the same rows."""

Built = tuple[Spline | TensorSpline, Floats, Floats]
"""A spline, with its unpenalised and its penalised columns on the rows used."""


def find_groups(
    written: Smooth, variables: Mapping[Expression, Variable], n: int
) -> tuple[Grouping | None, Ints]:
    """The groups that have effects of their own, if any, and each row's group."""
    factors: dict[Expression, Factor] = {}
    for margin in written.margins or [written]:
        if not margin.is_grouped:
            continue
        own = {v: x for v in margin.variables if isinstance(x := variables[v], Factor)}
        if not own:
            last = margin.variables[-1]
            raise DataError(
                f'the basis "{margin.bs}" needs a factor, but {last} holds '
                f"{describe(variables[last])}; if those label groups, write factor({last})"
            )
        if margin.bs == "fs" and len(own) > 1:
            raise DataError('the basis "fs" takes one factor, and numbers for the curves')
        factors |= own
    if not factors:
        return None, np.zeros(n, dtype=np.int32)
    first, *rest = factors
    crossed = Chain(first, tuple((":", v) for v in rest)) if rest else first
    grouping, codes = group_rows(crossed, list(factors), list(factors.values()))
    if len(grouping.cells) < 2:
        raise DataError(f"{crossed} is the same in every row used")
    return grouping, codes


def points(
    numeric: Sequence[Expression], variables: Mapping[Expression, Variable], n: int
) -> Floats:
    """The values of the variables that must be numbers, side by side."""
    x = np.empty((n, len(numeric)))
    for j, expression in enumerate(numeric):
        if not isinstance(column := variables[expression], np.ndarray):
            raise DataError(
                f"only numbers can be smoothed, but {expression} holds {describe(column)}; for a "
                'factor f write (1 | f), or s(x, by = f), or s(x, f, bs = "fs")'
            )
        x[:, j] = column
    return x


def spline_of(
    written: Smooth, numeric: Sequence[Expression], x: Floats, centred: bool, bases: Bases
) -> Built:
    """The spline at the points x of the `numeric` variables. It is built once for equal points."""
    key = replace(written, by=None, reduced=False), centred
    known = bases.get(key)
    if known is None or not np.array_equal(known[0], x):
        known = bases[key] = x, _build(written, numeric, x, centred)
    built: Built = known[1]
    return built


def _build(written: Smooth, numeric: Sequence[Expression], x: Floats, centred: bool) -> Built:
    if not (written.margins or written.is_grouped):
        return build_spline(x, written.bs, written.k, written.m, written.knots, centred=centred)
    margins = [_margin(each, numeric, x, written.full) for each in written.margins or [written]]
    check_size(range(count_functions(margins)), len(x))
    return build_tensor(x, margins, centred=centred, scaled=written.bs != "re")


def _margin(margin: Smooth, numeric: Sequence[Expression], x: Floats, full: bool) -> Margin:
    positions = [numeric.index(v) for v in margin.variables if v in numeric]
    if margin.bs == "re":
        if not x[:, positions].prod(axis=1).any():
            raise DataError("the numbers that multiply its effects are zero in every row used")
        return product_margin(positions)
    if margin.bs == "fs":
        return level_margin(x, margin.xt or "tp", margin.k, margin.m, margin.knots)
    return spline_margin(x, positions, margin.bs, margin.k, margin.m, margin.knots, full=full)
