"""Polynomial and regression spline bases: R's `poly`, `bs` and `ns`.

formulaic's natural splines are another basis of the same space, so both splines are built here
from scipy's B-splines.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lmm.design.data.values import (
    Matrix,
    Memory,
    Value,
    as_constants,
    as_count,
    as_flag,
    as_numbers,
    as_rows,
    observed,
)
from lmm.errors import DataError, FormulaError
from lmm.formula import bridge
from lmm.formula.limits import MAX_BASIS, MAX_DEGREE
from lmm.runtime.arrays import Floats


def _evaluated(basis: Callable[[Floats], Floats], x: Floats, width: int) -> Value:
    """A basis on the rows that are present, with its columns numbered as R numbers them."""
    present = ~np.isnan(x)
    values = np.full((len(x), width), np.nan)
    if present.any():
        values[present] = basis(observed(x))
    return Matrix(values, tuple(str(j + 1) for j in range(width))) if width > 1 else values[:, 0]


def _poly(memory: Memory, x: Value, degree: Value = 1.0, *, raw: Value = False) -> Value:
    numbers = as_rows(x)
    width = as_count(degree, "the degree", 1, MAX_DEGREE)
    if as_flag(raw, "raw"):
        return _evaluated(lambda t: t[:, None] ** np.arange(1, width + 1), numbers, width)
    if not memory:
        sample = observed(numbers)
        if len(np.unique(sample)) <= width:
            raise DataError("the degree must be less than the number of distinct values")
        memory.update(center=sample.mean(), spread=np.ptp(sample), recurrence={})

    def basis(t: Floats) -> Floats:
        standard = (t - memory["center"]) / memory["spread"]
        return bridge.orthogonal_polynomials(standard, width, memory["recurrence"])

    return _evaluated(basis, numbers, width)


def _bs(
    memory: Memory,
    x: Value,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3.0,
    intercept: Value = False,
    boundary_knots: Value = None,
) -> Value:
    """B-splines. Beyond the boundary knots the outer polynomial pieces go on."""
    numbers = as_rows(x)
    power = as_count(degree, "the degree", 1, MAX_DEGREE)
    first = 0 if as_flag(intercept, "intercept") else 1
    if not memory:
        memory["knots"] = _knots(numbers, df, knots, boundary_knots, power + 1 - first)
    splines = _b_splines(memory["knots"], power)
    return _evaluated(lambda t: splines(t)[:, first:], numbers, len(splines.c) - first)


def _ns(
    memory: Memory,
    x: Value,
    df: Value = None,
    knots: Value = None,
    intercept: Value = False,
    boundary_knots: Value = None,
) -> Value:
    """Cubic splines with no curvature at the boundary knots, and linear beyond them."""
    numbers = as_rows(x)
    first = 0 if as_flag(intercept, "intercept") else 1
    if not memory:
        memory["knots"] = _knots(numbers, df, knots, boundary_knots, 2 - first)
    splines = _b_splines(memory["knots"], 3)
    ends = memory["knots"][[0, -1]]
    curvature = splines(ends, nu=2)[:, first:]
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]

    def basis(t: Floats) -> Floats:
        inside = np.clip(t, *ends)
        values = splines(inside) + (t - inside)[:, None] * splines(inside, nu=1)
        return np.asarray(values[:, first:] @ straight)

    return _evaluated(basis, numbers, straight.shape[1])


def _knots(x: Floats, df: Value, knots: Value, boundary: Value, least_df: int) -> Floats:
    """Boundary and inner knots in order. Each degree of freedom above the least adds a quantile."""
    sample = observed(x)
    ends = np.array([sample.min(), sample.max()])
    if boundary is not None:
        ends = np.sort(as_numbers(as_constants(boundary)))
    if len(ends) != 2 or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise DataError("a spline needs two distinct boundary knots")

    inner = np.empty(0)
    if knots is not None:
        inner = np.sort(as_numbers(as_constants(knots)))
        if len(inner) > MAX_BASIS:
            raise FormulaError(f"there are more than {MAX_BASIS} knots")
    elif df is not None:
        count = as_count(df, "df", least_df, MAX_BASIS) - least_df
        inside = observed(sample[(sample >= ends[0]) & (sample <= ends[1])])
        inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    if not ((inner > ends[0]) & (inner < ends[1])).all():
        raise DataError("the knots must lie inside the boundary knots; lower df, or give the knots")
    return np.concatenate([ends[:1], inner, ends[1:]])


def _b_splines(knots: Floats, degree: int) -> Any:
    """A function that evaluates every B-spline on these knots."""
    from scipy.interpolate import BSpline  # slow to import, and seldom needed

    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1), degree)


FUNCTIONS: dict[str, Callable[..., Value]] = {"poly": _poly, "bs": _bs, "ns": _ns}
