"""A smooth term as it is written: `s(x, bs = "ps", k = 20, by = f)`."""

from dataclasses import dataclass
from typing import Any

from lmm.errors import FormulaError
from lmm.formula.expression import (
    Call,
    Expression,
    Keyword,
    Name,
    Number,
    String,
    Unary,
    call,
    children,
    columns_in,
    without_parentheses,
)
from lmm.formula.limits import MAX_BASIS, MAX_SMOOTH_ORDER

BASES = ("tp", "ts", "cr", "cs", "ps", "trunc")
"""The values that `bs` may take."""

_TENSOR_PRODUCTS = ("te", "ti", "t2")
_DEFAULTS = Keyword("NA"), Keyword("NULL"), Unary("-", Number(1.0))  # as mgcv spells them


@dataclass(frozen=True)
class Smooth:
    """A penalised spline in one or more variables.

    Attributes
    ----------
    bs, k, m
        The basis, its dimension before centring, and its order. None is the basis's default.
    by
        A number that multiplies the smooth, or a factor with a smooth for each level.
    reduced
        True if only the unpenalised part is left, or the levels of `by` for which that is so.
    """

    variables: tuple[Expression, ...]
    bs: str = "tp"
    k: int | None = None
    m: int | tuple[int, ...] | None = None
    by: Expression | None = None
    reduced: bool | tuple[str, ...] = False

    def __post_init__(self) -> None:
        if self.bs not in BASES:
            raise FormulaError(f"{self}: unknown basis {self.bs!r}; choose from {', '.join(BASES)}")
        if not self.variables:
            raise FormulaError(f"{self} needs a variable to smooth, as in s(x)")
        if len(set(self.variables)) < len(self.variables):
            raise FormulaError(f"{self} names one variable twice")
        if len(self.variables) > 1 and self.bs not in ("tp", "ts"):
            raise FormulaError(f'{self}: only the bases "tp" and "ts" take several variables')

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The variables, and `by` if there is one."""
        return self.variables if self.by is None else (*self.variables, self.by)

    @property
    def label(self) -> str:
        """mgcv's name for the term, less any level: `s(x)`, `s(x,z)` or `s(x):f`."""
        name = f"s({','.join(map(str, self.variables))})"
        return name if self.by is None else f"{name}:{self.by}"

    def __str__(self) -> str:
        options = {
            "bs": None if self.bs == "tp" else _written(self.bs),
            "k": None if self.k is None else _written(self.k),
            "m": None if self.m is None else _written(self.m),
            "by": self.by,
            "reduced": _written(self.reduced) if self.reduced else None,
        }
        named = [(name, value) for name, value in options.items() if value is not None]
        return str(Call("s", (*((None, variable) for variable in self.variables), *named)))


def is_smooth(expression: Expression) -> bool:
    """Whether this is a call to `s`, or to one of mgcv's other smooths."""
    if not isinstance(expression, Call):
        return False
    return expression.function.removeprefix("mgcv::") in ("s", *_TENSOR_PRODUCTS)


def refuse_nested_smooths(expression: Expression) -> None:
    """A smooth is a term, and has no value that a function could take."""
    for child in children(expression):
        if is_smooth(child):
            raise FormulaError(f"{child} must be a term of its own, not part of {expression}")
        refuse_nested_smooths(child)


def read_smooth(written: Call) -> Smooth:
    """Read a call for which `is_smooth` holds."""
    if written.function.removeprefix("mgcv::") in _TENSOR_PRODUCTS:
        raise FormulaError(
            f"{written}: tensor product smooths are not supported; for variables on one scale "
            "write s(x, z), and otherwise s(x) + s(z)"
        )
    variables = []
    options: dict[str, Any] = {}
    for name, argument in written.arguments:
        value = without_parentheses(argument)
        if name is None:
            if not any(columns_in(value)):
                raise FormulaError(f"{written}: {value} is not a variable; name it, as in k = 10")
            variables.append(value)
        elif name in options:
            raise FormulaError(f"{written}: the argument {name!r} is given twice")
        else:
            try:
                options[name] = _read_option(name, value)
            except FormulaError as error:
                raise FormulaError(f"{written}: {error}") from None
    return Smooth(tuple(variables), **options)


def _read_option(name: str, value: Expression) -> object:
    match name, value:
        case "k" | "m" | "by", _ if value in _DEFAULTS:
            return None
        case "bs", String(basis):
            return basis
        case "bs", _:
            raise FormulaError('bs must be a name in quotes, as in bs = "ps"')
        case "k", _:
            return _whole_number(value, "k", MAX_BASIS)
        case "m", _:
            orders = tuple(_whole_number(m, "m", MAX_SMOOTH_ORDER) for m in _entries(value))
            return orders[0] if len(orders) == 1 else orders
        case "by", _:
            return value
        case "reduced", Keyword("TRUE" | "FALSE" as word) | Name("T" | "F" as word):
            return word.startswith("T")
        case "reduced", _:
            levels = [entry.value for entry in _entries(value) if isinstance(entry, String)]
            if len(levels) < len(_entries(value)):
                raise FormulaError("reduced must be TRUE, FALSE or levels of by, in quotes")
            return tuple(levels)
    raise FormulaError(f"the argument {name!r} is not supported; s() takes bs, k, m, by, reduced")


def _entries(value: Expression) -> tuple[Expression, ...]:
    is_vector = isinstance(value, Call) and value.function == "c" and value.arguments
    return children(value) if is_vector else (value,)


def _whole_number(value: Expression, what: str, most: int) -> int:
    if not (isinstance(value, Number) and value.value.is_integer() and value.value <= most):
        raise FormulaError(f"{what} must be a whole number, at most {most}")
    return int(value.value)


def _written(value: str | int | tuple[str | int, ...]) -> Expression:
    if isinstance(value, tuple):
        return _written(value[0]) if len(value) == 1 else call("c", *map(_written, value))
    if isinstance(value, str):
        return String(value)
    return Keyword("TRUE") if value is True else Number(float(value))
