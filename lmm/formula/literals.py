"""The constants that a smooth takes as arguments: reading them, and writing them back."""

import math
import operator

from lmm.errors import FormulaError
from lmm.formula.expression import (
    Call,
    Chain,
    Expression,
    Keyword,
    Name,
    Number,
    Parentheses,
    String,
    Unary,
    call,
    children,
    format_number,
)
from lmm.formula.limits import MAX_BASIS

Literal = None | str | float | tuple["Literal", ...]
"""NA, text, a number or TRUE, or a vector or list of those."""

_DEFAULTS = Keyword("NA"), Keyword("NULL"), Unary("-", Number(1.0))  # as mgcv spells them
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_LENGTHS = "length", "length.out"


def is_default(value: Expression) -> bool:
    """Whether an argument asks for the default."""
    return value in _DEFAULTS


def entries(value: Expression, function: str = "c") -> tuple[Expression, ...]:
    """The entries of `c(a, b)`. Anything else is a vector of one."""
    is_vector = isinstance(value, Call) and value.function == function and value.arguments
    return children(value) if is_vector else (value,)


def flag(value: Expression) -> bool | None:
    """TRUE or FALSE, or None for anything else."""
    match value:
        case Keyword("TRUE" | "FALSE" as word) | Name("T" | "F" | "True" | "False" as word):
            return word.startswith("T")
    return None


def whole_number(value: Expression, what: str, most: int) -> int:
    """A number without a sign or a fraction."""
    if not (isinstance(value, Number) and value.value.is_integer() and value.value <= most):
        raise FormulaError(f"{what} must be a whole number, at most {most}")
    return int(value.value)


def numbers(value: Expression, what: str) -> tuple[float, ...]:
    """`c(0, 2 * pi)` or `seq(0, 24, length = 7)`, to the digits that a formula prints."""
    match value:
        case Call("seq", ((None | "from", start), (None | "to", end), (name, length))) if (
            name in _LENGTHS
        ):
            first, last = _number(start, what), _number(end, what)
            count = whole_number(length, f"the length of {what}", MAX_BASIS)
            found = [first + (last - first) * j / max(count - 1, 1) for j in range(count)]
        case _:
            found = [_number(entry, what) for entry in entries(value)]
    if not all(map(math.isfinite, found)):
        raise FormulaError(f"{what} must be finite")
    return tuple(float(format_number(number)) for number in found)


def _number(value: Expression, what: str) -> float:
    match value:
        case Number(number):
            return number
        case Name("pi"):
            return math.pi
        case Parentheses(inner) | Unary("+", inner):
            return _number(inner, what)
        case Unary("-", inner):
            return -_number(inner, what)
        case Chain(first, rest) if value.operators <= _ARITHMETIC.keys():
            total = _number(first, what)
            for sign, operand in rest:
                number = _number(operand, what)
                total = _ARITHMETIC[sign](total, number) if number or sign != "/" else math.nan
            return total
    raise FormulaError(
        f"{what} must be numbers, as in c(0, 2 * pi) or seq(0, 24, length = 7), not {value}"
    )


def written(value: Literal) -> Expression:
    """The expression for a constant. A tuple that holds tuples is a list."""
    if isinstance(value, tuple):
        if any(isinstance(entry, tuple) for entry in value):
            return call("list", *map(written, value))
        return written(value[0]) if len(value) == 1 else call("c", *map(written, value))
    if isinstance(value, str):
        return String(value)
    if value is None or value is True:
        return Keyword("TRUE" if value else "NA")
    return Unary("-", Number(-float(value))) if value < 0 else Number(abs(float(value)))
