"""R expressions as immutable trees. `str` prints one as R does, which gives R's labels."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

KEYWORDS = frozenset({"TRUE", "FALSE", "NA", "NULL"})

_PLAIN_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_RESERVED = KEYWORDS | {
    *("Inf", "NaN", "if", "else", "for", "in", "while", "repeat", "next", "break", "function")
}
_UNSPACED = frozenset({"^", ":", "/", "%%", "%/%"})
_ESCAPES = str.maketrans({"\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"})


@dataclass(frozen=True, slots=True)
class Name:
    """A column of the data. Any text will do: it is put in backticks where R needs them."""

    name: str

    def __str__(self) -> str:
        plain = _PLAIN_NAME.fullmatch(self.name) and self.name not in _RESERVED
        return self.name if plain else _quoted(self.name, "`")


@dataclass(frozen=True, slots=True)
class Number:
    """A number without a sign."""

    value: float

    def __str__(self) -> str:
        return format_number(self.value)


@dataclass(frozen=True, slots=True)
class String:
    """Text in quotes."""

    value: str

    def __str__(self) -> str:
        return _quoted(self.value, '"')


@dataclass(frozen=True, slots=True)
class Keyword:
    """One of `KEYWORDS`."""

    word: str

    def __str__(self) -> str:
        return self.word


@dataclass(frozen=True, slots=True)
class Parentheses:
    """Parentheses are kept in the tree, so printing needs no rules of precedence."""

    inner: Expression

    def __str__(self) -> str:
        return f"({self.inner})"


@dataclass(frozen=True, slots=True)
class Unary:
    """`-x`, `+x` or `!x`."""

    operator: str
    operand: Expression

    def __str__(self) -> str:
        return f"{self.operator}{self.operand}"


@dataclass(frozen=True, slots=True)
class Chain:
    """Operators of one precedence, applied from left to right: `a + b - c`.

    A flat chain keeps the tree shallow however long a sum is.
    """

    first: Expression
    rest: tuple[tuple[str, Expression], ...]

    @property
    def operators(self) -> frozenset[str]:
        """The operators that occur."""
        return frozenset(operator for operator, _ in self.rest)

    @property
    def operands(self) -> tuple[Expression, ...]:
        """The operands, from left to right."""
        return (self.first, *(operand for _, operand in self.rest))

    def __str__(self) -> str:
        return str(self.first) + "".join(
            f"{operator}{operand}" if operator in _UNSPACED else f" {operator} {operand}"
            for operator, operand in self.rest
        )


@dataclass(frozen=True, slots=True)
class Call:
    """A function with its arguments, each a pair of a name (or None) and a value."""

    function: str
    arguments: tuple[tuple[str | None, Expression], ...]

    def __str__(self) -> str:
        arguments = (f"{Name(name)} = {x}" if name else str(x) for name, x in self.arguments)
        return f"{self.function}({', '.join(arguments)})"


@dataclass(frozen=True, slots=True)
class Subscript:
    """One column of a matrix, counted from 1: `poly(x, 2)[, 1]`."""

    matrix: Expression
    column: int

    def __str__(self) -> str:
        return f"{self.matrix}[, {self.column}]"


Expression = Name | Number | String | Keyword | Parentheses | Unary | Chain | Call | Subscript


def call(function: str, *arguments: Expression) -> Call:
    """A call with unnamed arguments."""
    return Call(function, tuple((None, argument) for argument in arguments))


def children(expression: Expression) -> tuple[Expression, ...]:
    """The expressions directly inside this one."""
    match expression:
        case Parentheses(inner) | Unary(_, inner) | Subscript(inner, _):
            return (inner,)
        case Chain():
            return expression.operands
        case Call(_, arguments):
            return tuple(value for _, value in arguments)
    return ()


def columns_in(expression: Expression) -> Iterator[str]:
    """The names that an expression mentions, from left to right."""
    if isinstance(expression, Name):
        yield expression.name
    for child in children(expression):
        yield from columns_in(child)


def without_parentheses(expression: Expression) -> Expression:
    """What is inside any outer parentheses."""
    while isinstance(expression, Parentheses):
        expression = expression.inner
    return expression


def title(expression: Expression) -> str:
    """The name of a response or grouping factor: a lone column goes without backticks."""
    return expression.name if isinstance(expression, Name) else str(expression)


def format_number(value: float) -> str:
    """A number as R prints it: 15 digits, in scientific notation if that is shorter."""
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    return min(f"{value:.{max(decimals, 0)}f}", f"{mantissa}e{exponent}", key=len)


def _quoted(text: str, quote: str) -> str:
    return quote + text.translate(_ESCAPES).replace(quote, "\\" + quote) + quote
