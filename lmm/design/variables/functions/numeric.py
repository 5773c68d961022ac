"""Functions that give numbers: mathematics, summaries of a column, and conversions."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from lmm.design.data.labels import label, read_number
from lmm.design.data.values import (
    VARIABLE_TYPES,
    Factor,
    Matrix,
    Memory,
    Value,
    as_constants,
    as_count,
    as_factor,
    as_flag,
    as_numbers,
    as_rows,
    factorize,
    is_missing,
    logical,
    observed,
)
from lmm.design.variables.functions.operators import as_truth, elementwise, is_labels
from lmm.errors import DataError, FormulaError
from lmm.formula.limits import MAX_COLUMNS
from lmm.runtime.arrays import Floats


def _identity(x: Value) -> Value:
    return x


def _mathematical(function: Callable[[Floats], Any]) -> Callable[..., Value]:
    return lambda x: elementwise(function, x)


def _log(x: Value, base: Value = None) -> Value:
    if base is None:
        return elementwise(np.log, x)
    return elementwise(lambda a, b: np.log(a) / np.log(b), x, base)


def _round(x: Value, digits: Value = 0.0) -> Value:
    places = as_count(digits, "digits", -15, 15)
    return elementwise(lambda a: np.round(a, places), x)


def _parallel(extreme: np.ufunc) -> Callable[..., Value]:
    def function(*values: Value) -> Value:
        if not values:
            raise FormulaError("there are no arguments")
        return elementwise(lambda *arrays: reduce(extreme, arrays), *values)

    return function


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    condition = as_rows(test)
    if is_labels(yes) or is_labels(no):
        chosen = np.where(condition != 0, _texts(yes), _texts(no))
        chosen[np.isnan(condition)] = None
        return factorize(chosen, "text")
    numbers = elementwise(
        lambda c, a, b: np.where(np.isnan(c), c, np.where(c, a, b)), test, yes, no
    )
    kinds = {_kind(yes), _kind(no)}
    return as_truth(numbers) if "number" not in kinds else numbers


def _kind(branch: Value) -> str:
    if isinstance(branch, bool | Factor):
        return "logical"
    return "missing" if isinstance(branch, float) and np.isnan(branch) else "number"


def _texts(branch: Value) -> Any:
    if isinstance(branch, VARIABLE_TYPES):
        factor = as_factor(branch)
        return np.array([*factor.levels, None], dtype=object)[factor.codes]
    if isinstance(branch, tuple) or branch is None:
        raise FormulaError("each branch must be a column or a single value")
    return np.array(None if _kind(branch) == "missing" else label(branch), dtype=object)


def _is_na(x: Value) -> Value:
    return logical(is_missing(x if isinstance(x, Factor) else as_rows(x)))


def _concatenate(*values: Value) -> Value:
    if len(values) == 1 and isinstance(values[0], np.ndarray):  # c(scale(x))
        return values[0]
    joined = tuple(item for value in values for item in as_constants(value))
    if not 0 < len(joined) <= MAX_COLUMNS:
        raise FormulaError(f"it must have from 1 to {MAX_COLUMNS:,} values")
    return joined[0] if len(joined) == 1 else joined


def _cbind(*columns: Value) -> Value:
    """The columns are named by the caller, which can see how they were written."""
    arrays = [as_rows(column) for column in columns]
    if not arrays:
        raise FormulaError("there are no arguments")
    return Matrix(np.column_stack(arrays), ("",) * len(arrays)) if len(arrays) > 1 else arrays[0]


def _as_numeric(memory: Memory, x: Value) -> Value:
    """Text is read as numbers, and a factor gives the numbers of its levels, as in R."""
    kind = x.kind if isinstance(x, Factor) else "number"
    if kind == "date":
        raise DataError("dates have no one scale; compute days or years as a column")
    if not memory:
        memory["levels"] = as_factor(x).levels if kind in ("factor", "ordered") else ()
    if levels := memory["levels"]:
        return as_factor(x).on_known_levels(levels, "it").per_row(np.arange(len(levels)) + 1)
    if isinstance(x, Factor) and kind != "logical":
        return x.per_row([read_number(level) for level in x.levels])
    return elementwise(np.positive, x)


def _as_integer(memory: Memory, x: Value) -> Value:
    return elementwise(np.trunc, _as_numeric(memory, x))


def _sample(x: Value, na_rm: Value) -> Floats:
    numbers = as_rows(x)
    if not as_flag(na_rm, "na.rm") and np.isnan(numbers).any():
        raise DataError("there are missing values; add na.rm = TRUE")
    return observed(numbers)


def _summary(statistic: Callable[[Floats], Any]) -> Callable[..., Value]:
    def function(memory: Memory, x: Value, *, na_rm: Value = False) -> Value:
        if not memory:
            memory["value"] = float(statistic(_sample(x, na_rm)))
        return float(memory["value"])

    return function


def _variance(x: Floats) -> float:
    return float(x.var(ddof=1)) if len(x) > 1 else np.nan


def _quantile(
    memory: Memory, x: Value, probs: Value = (0.0, 0.25, 0.5, 0.75, 1.0), na_rm: Value = False
) -> Value:
    if not memory:
        shares = as_numbers(as_constants(probs))
        if not ((shares >= 0) & (shares <= 1)).all():
            raise FormulaError("probs must lie between 0 and 1")
        memory["values"] = np.quantile(_sample(x, na_rm), shares).tolist()
    return _concatenate(*memory["values"])


def _scale(memory: Memory, x: Value, center: Value = True, scale: Value = True) -> Value:
    numbers = as_rows(x)
    if not memory:
        if not (isinstance(center, bool | float) and isinstance(scale, bool | float)):
            raise FormulaError("center and scale must each be TRUE, FALSE or a number")
        sample = observed(numbers)
        shift = float(sample.mean() if center is True else center)
        if scale is True:
            if (sample == (sample[0] if center is True else shift)).all():
                raise DataError("the values are constant, so they cannot be scaled")
            scale = float(np.sqrt(np.sum((sample - shift) ** 2) / max(len(sample) - 1, 1)))
        memory.update(center=shift, scale=1.0 if scale is False else scale)
    scaled: Floats = (numbers - memory["center"]) / memory["scale"]
    return scaled


_MATHEMATICS: dict[str, Callable[[Floats], Any]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "plogis": lambda q: 1 / (1 + np.exp(-q)),
    "qlogis": lambda p: np.log(p / (1 - p)),
}
_SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sum": np.sum,
    "var": _variance,
    "sd": lambda x: np.sqrt(_variance(x)),
}
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _mathematical(function) for name, function in _MATHEMATICS.items()},
    **{name: _summary(statistic) for name, statistic in _SUMMARIES.items()},
    "I": _identity,
    "log": _log,
    "round": _round,
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    "ifelse": _ifelse,
    "is.na": _is_na,
    "c": _concatenate,
    "cbind": _cbind,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": _as_integer,
    "as.logical": as_truth,
    "as.vector": as_rows,
    "quantile": _quantile,
    "scale": _scale,
}
