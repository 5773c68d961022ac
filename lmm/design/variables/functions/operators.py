"""R's arithmetic, comparison and logic: always in doubles, with missing values carried along."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lmm.design.data.labels import label, positions
from lmm.design.data.values import (
    VARIABLE_TYPES,
    Factor,
    Value,
    as_constants,
    as_factor,
    as_numbers,
    is_missing,
    logical,
)
from lmm.errors import FormulaError
from lmm.formula.limits import MAX_COLUMNS
from lmm.runtime.arrays import Floats

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


def elementwise(function: Callable[..., Any], *operands: Value) -> Value:
    """Apply a numpy function to numbers. The result has rows if any operand has."""
    arrays = [as_numbers(operand) for operand in operands]
    has_rows = any(isinstance(operand, VARIABLE_TYPES) for operand in operands)
    lengths = {len(operand) for operand in operands if isinstance(operand, tuple)}
    if len(lengths) + has_rows > 1:
        raise FormulaError("vectors of different lengths are not recycled")
    result: Floats = np.asarray(function(*arrays), dtype=np.float64)
    if has_rows:
        return result
    return tuple(result.tolist()) if lengths else float(result)


def as_truth(value: Value) -> Value:
    """Numbers as TRUE, FALSE and NA."""
    if isinstance(value, VARIABLE_TYPES):
        numbers = as_numbers(value)
        return logical(numbers != 0, np.isnan(numbers))
    if isinstance(value, float | bool):
        return value if np.isnan(value) else bool(value)
    raise FormulaError("only columns and single numbers can be TRUE or FALSE")


def is_labels(value: Value) -> bool:
    """Whether a value is text or a factor, rather than numbers or TRUE and FALSE."""
    if isinstance(value, tuple):
        return any(isinstance(item, str) for item in value)
    return isinstance(value, str) or (isinstance(value, Factor) and value.kind != "logical")


def unary(operator: str, operand: Value) -> Value:
    """`-x`, `+x` or `!x`."""
    if operator == "!":
        return binary("==", elementwise(np.abs, operand), 0.0)
    return elementwise(np.negative if operator == "-" else np.positive, operand)


def binary(operator: str, left: Value, right: Value) -> Value:
    """`left operator right`, outside the algebra of terms."""
    if operator in _ARITHMETIC:
        return elementwise(_ARITHMETIC[operator], left, right)
    if operator in ("==", "!=") and (is_labels(left) or is_labels(right)):
        same = _same_label(left, right)
        return same if operator == "==" else unary("!", same)
    if operator in _COMPARISONS:

        def compare(a: Floats, b: Floats) -> Floats:
            return np.where(np.isnan(a) | np.isnan(b), np.nan, _COMPARISONS[operator](a, b))

        return as_truth(elementwise(compare, left, right))
    if operator == "&":
        return as_truth(elementwise(_both, left, right))
    if operator == "|":
        return unary("!", binary("&", unary("!", left), unary("!", right)))
    if operator == "%in%":
        return _is_in(left, right)
    if operator == ":":
        return _range(left, right)
    raise FormulaError(f"the operator {operator!r} cannot be used here")


def _both(a: Floats, b: Floats) -> Floats:
    """FALSE & NA is FALSE."""
    return np.where((a == 0) | (b == 0), 0.0, np.sign(a) * np.sign(b))


def _same_label(left: Value, right: Value) -> Factor:
    if not isinstance(left, VARIABLE_TYPES):
        left, right = right, left
    factor = as_factor(left)
    if isinstance(right, VARIABLE_TYPES):
        other = as_factor(right)
        same = other.with_levels(factor.levels).codes == factor.codes
        return logical(same, is_missing(factor) | is_missing(other))
    if len(as_constants(right)) != 1:
        raise FormulaError("to compare with several labels, use %in%")
    return logical(_is_in(factor, right).codes, is_missing(factor))


def _is_in(left: Value, right: Value) -> Factor:
    factor = as_factor(left)
    constants = as_constants(right)
    found = positions(factor.levels, [label(item) for item in constants]) >= 0
    lists_na = any(isinstance(item, float) and np.isnan(item) for item in constants)
    return logical(np.append(found, lists_na)[factor.codes])


def _range(start: Value, stop: Value) -> Value:
    if not (isinstance(start, float) and isinstance(stop, float)):
        raise FormulaError("here ':' makes a range such as 1:3; to cross factors use interaction()")
    if not abs(stop - start) < MAX_COLUMNS:
        raise FormulaError(f"a range may have at most {MAX_COLUMNS:,} values")
    step = 1 if stop >= start else -1
    return tuple(start + step * i for i in range(int(abs(stop - start)) + 1))
