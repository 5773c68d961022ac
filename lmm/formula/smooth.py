"""A smooth term as it is written: `s(x, bs = "ps", k = 20, by = f)` or `t2(x, z, k = 4)`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeVar

from lmm.errors import FormulaError
from lmm.formula import literals
from lmm.formula.expression import (
    Call,
    Expression,
    Name,
    String,
    children,
    columns_in,
    without_parentheses,
)
from lmm.formula.limits import MAX_BASIS, MAX_SMOOTH_ORDER
from lmm.formula.parser import parse_expression

BASES = ("tp", "ts", "cr", "cs", "cc", "ps", "trunc")
"""The values of `bs` for a curve."""

_FOR_GROUPS = ("re", "fs")
_OF_SEVERAL_VARIABLES = ("tp", "ts", *_FOR_GROUPS)
_ARGUMENTS = {
    "s": ("bs", "k", "m", "by", "knots", "xt", "reduced"),
    "t2": ("bs", "k", "m", "d", "by", "full", "knots", "reduced"),
}
_OVERLAPPING = ("te", "ti")  # their penalties share coefficients, so they are no random terms

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Smooth:
    """A penalised spline in one or more variables.

    Attributes
    ----------
    bs, k, m
        The basis, its dimension before centring, and its order. None is the basis's default. A
        tensor product has the basis "t2", and its margins have the rest.
    by
        A number that multiplies the smooth, or a factor with a smooth for each level.
    reduced
        True if only the unpenalised part is left, or else what has no variance: levels of `by`,
        parts of a smooth with several variances, or both, as in "B.rr".
    knots
        The ends of a cyclic spline's period, or all its knots.
    xt
        The basis of each curve of "fs", unless that is "tp".
    margins, full
        The factors of a tensor product, and whether each of their unpenalised functions has
        variances of its own.
    """

    variables: tuple[Expression, ...]
    bs: str = "tp"
    k: int | None = None
    m: int | tuple[int, ...] | None = None
    by: Expression | None = None
    reduced: bool | tuple[str, ...] = False
    knots: tuple[float, ...] = ()
    xt: str | None = None
    margins: tuple[Smooth, ...] = ()
    full: bool = False

    def __post_init__(self) -> None:
        if not self.margins:
            _check_basis(self.bs, (*BASES, *_FOR_GROUPS))
        if len(set(self.variables)) < len(self.variables):
            raise FormulaError("it names one variable twice")
        if len(self.variables) > 1 and not self.margins and self.bs not in _OF_SEVERAL_VARIABLES:
            raise FormulaError(
                f'the basis "{self.bs}" does not take several variables; use "tp" or "ts", or t2()'
            )
        if self.bs == "fs" and len(self.variables) < 2:
            raise FormulaError('"fs" needs a number and a factor, as in s(x, g, bs = "fs")')
        if self.xt is not None and self.bs != "fs":
            raise FormulaError('xt is supported only with bs = "fs", to name the basis of a curve')
        if len(self.variables) > 2 and self.xt not in (None, "ts"):
            raise FormulaError(f'the basis "{self.xt}" does not take several variables')
        if self.knots and "cc" not in (self.bs, self.xt):
            raise FormulaError('only the basis "cc" takes knots')
        if len(self.knots) == 1 or list(self.knots) != sorted(set(self.knots)):
            raise FormulaError("knots must be two or more numbers that rise, as in c(0, 24)")

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """The variables, and `by` if there is one."""
        return self.variables if self.by is None else (*self.variables, self.by)

    @property
    def label(self) -> str:
        """mgcv's name for the term, less any level: `s(x)`, `t2(x,z)` or `s(x):f`."""
        name = f"{self._function}({','.join(map(str, self.variables))})"
        return name if self.by is None else f"{name}:{self.by}"

    @property
    def is_grouped(self) -> bool:
        """Whether it has effects for each level of a factor, all of them random."""
        return any(margin.bs in _FOR_GROUPS for margin in self.margins or [self])

    @property
    def _function(self) -> str:
        return "t2" if self.margins else "s"

    def __str__(self) -> str:
        margins = self.margins or (self,)
        sizes = tuple(len(margin.variables) for margin in self.margins)
        constants: dict[str, literals.Literal] = {
            "bs": _shared([margin.bs for margin in margins], "cr" if self.margins else "tp"),
            "k": _shared([margin.k for margin in margins], None),
            "m": _shared([margin.m for margin in margins], None) if self.margins else self.m,
            "d": sizes if max(sizes, default=1) > 1 else None,
            "full": self.full or None,
            "xt": self.xt,
        }
        options = {name: literals.written(x) for name, x in constants.items() if x is not None}
        if self.knots:
            options["knots"] = literals.written(self.knots)
        if named := [(_key(m.variables[0]), m.knots) for m in self.margins if m.knots]:
            options["knots"] = Call("list", tuple((key, literals.written(x)) for key, x in named))
        if self.by is not None:
            options["by"] = self.by
        if self.reduced:
            options["reduced"] = literals.written(self.reduced)
        unnamed = ((None, variable) for variable in self.variables)
        return str(Call(self._function, (*unnamed, *options.items())))


def _shared(values: Sequence[literals.Literal], default: literals.Literal) -> literals.Literal:
    """One value for all margins if that will do, and None if it is the default."""
    if len(set(values)) > 1 or isinstance(values[0], tuple):
        return tuple(values)
    return None if values[0] == default else values[0]


def _key(variable: Expression) -> str:
    """The name by which a list of knots refers to a variable."""
    return variable.name if isinstance(variable, Name) else str(variable)


def is_smooth(expression: Expression) -> bool:
    """Whether this is a call to `s` or `t2`, or to one of mgcv's other smooths."""
    if not isinstance(expression, Call):
        return False
    return expression.function.removeprefix("mgcv::") in (*_ARGUMENTS, *_OVERLAPPING)


def refuse_nested_smooths(expression: Expression) -> None:
    """A smooth is a term, and has no value that a function could take."""
    for child in children(expression):
        if is_smooth(child):
            raise FormulaError(f"{child} must be a term of its own, not part of {expression}")
        refuse_nested_smooths(child)


def read_smooth(written: Call) -> Smooth:
    """Read a call for which `is_smooth` holds."""
    try:
        return _read_call(written.function.removeprefix("mgcv::"), written.arguments)
    except FormulaError as error:
        raise FormulaError(f"{written}: {error}") from None


def smooth_in(text: str) -> Smooth | None:
    """The smooth that some text spells out, or None if it does not start like one."""
    function, opening, _ = text.partition("(")
    if not (opening and is_smooth(Call(function.strip(), ()))):
        return None
    if not isinstance(written := parse_expression(text), Call):
        raise FormulaError(f"{written} must be one smooth, and nothing else")
    refuse_nested_smooths(written)
    return read_smooth(written)


def _read_call(function: str, arguments: tuple[tuple[str | None, Expression], ...]) -> Smooth:
    if function in _OVERLAPPING:
        unnamed = Call("t2", tuple(argument for argument in arguments if argument[0] is None))
        main = ", which includes the main effects" if function == "ti" else ""
        raise FormulaError(
            f"the tensor product {function}() is not supported, here as in gamm4, since its "
            f"penalties are not those of random terms; write {unnamed}{main}"
        )
    variables: list[Expression] = []
    options: dict[str, Expression] = {}
    for name, argument in arguments:
        value = without_parentheses(argument)
        if name is None:
            if not any(columns_in(value)):
                raise FormulaError(f"{value} is not a variable; name it, as in k = 10")
            variables.append(value)
        elif name in options:
            raise FormulaError(f"the argument {name!r} is given twice")
        elif name not in _ARGUMENTS[function]:
            taken = ", ".join(_ARGUMENTS[function])
            raise FormulaError(
                f"the argument {name!r} is not supported; {function}() takes {taken}"
            )
        else:
            options[name] = value
    if not variables:
        raise FormulaError("it needs a variable to smooth, as in s(x)")
    given = {name: value for name, value in options.items() if not literals.is_default(value)}
    read = _read_tensor_product if function == "t2" else _read_single
    return read(tuple(variables), given)


def _read_single(variables: tuple[Expression, ...], given: Mapping[str, Expression]) -> Smooth:
    knots = _read_knots(given.get("knots"), variables)
    return Smooth(
        variables,
        bs=_basis(given["bs"]) if "bs" in given else "tp",
        k=_dimension(given["k"]) if "k" in given else None,
        m=_order(given["m"]) if "m" in given else None,
        by=given.get("by"),
        reduced=_read_reduced(given.get("reduced")),
        knots=next(iter(knots.values()), ()),
        xt=_read_xt(given.get("xt")),
    )


def _read_tensor_product(
    variables: tuple[Expression, ...], given: Mapping[str, Expression]
) -> Smooth:
    sizes = [1] * len(variables)
    if "d" in given:
        sizes = [
            literals.whole_number(d, "d", len(variables)) for d in literals.entries(given["d"])
        ]
        if sum(sizes) != len(variables) or 0 in sizes:
            raise FormulaError(f"d must share out the {len(variables)} variables among the margins")

    def each(name: str, read: Callable[[Expression], _Value]) -> list[_Value | None]:
        """An argument's value for each margin."""
        if name not in given:
            return [None] * len(sizes)
        is_list = isinstance(value := given[name], Call) and value.function == "list"
        found = literals.entries(value, "list" if is_list else "c")
        if len(found) not in (1, len(sizes)):
            raise FormulaError(f"{name} must have one value, or one for each of the margins")
        values = [None if literals.is_default(entry) else read(entry) for entry in found]
        return values * (len(sizes) // len(found))

    groups = [variables[end - d : end] for d, end in zip(sizes, accumulate(sizes), strict=True)]
    bases = [
        "tp" if bs in (None, "cr") and len(own) > 1 else bs or "cr"  # as in mgcv
        for own, bs in zip(groups, each("bs", _basis), strict=True)
    ]
    cyclic = [own[0] for own, bs in zip(groups, bases, strict=True) if bs == "cc"]
    knots = _read_knots(given.get("knots"), variables, cyclic if len(cyclic) == 1 else ())
    for bs in bases:
        _check_basis(bs, (*BASES, "re"))
    margins = tuple(
        Smooth(own, bs, k, m, knots=next((knots[v] for v in own if v in knots), ()))
        for own, bs, k, m in zip(
            groups, bases, each("k", _dimension), each("m", _order), strict=True
        )
    )
    if (full := "full" in given and literals.flag(given["full"])) is None:
        raise FormulaError("full must be TRUE or FALSE")
    reduced = _read_reduced(given.get("reduced"))
    return Smooth(variables, "t2", by=given.get("by"), reduced=reduced, margins=margins, full=full)


def _check_basis(bs: str, known: Sequence[str]) -> None:
    if bs not in known:
        raise FormulaError(f"unknown basis {bs!r}; choose from {', '.join(known)}")


def _basis(value: Expression) -> str:
    if not isinstance(value, String):
        raise FormulaError('bs must be a name in quotes, as in bs = "ps"')
    return value.value


def _dimension(value: Expression) -> int:
    return literals.whole_number(value, "k", MAX_BASIS)


def _order(value: Expression) -> int | tuple[int, ...]:
    orders = tuple(literals.whole_number(m, "m", MAX_SMOOTH_ORDER) for m in literals.entries(value))
    return orders[0] if len(orders) == 1 else orders


def _read_knots(
    value: Expression | None,
    variables: Sequence[Expression],
    meant: Sequence[Expression] | None = None,
) -> dict[Expression, tuple[float, ...]]:
    """`list(x = c(0, 24))`, as mgcv has it, or `c(0, 24)` if only one variable can be `meant`."""
    if value is None:
        return {}
    if not (isinstance(value, Call) and value.function == "list"):
        if meant is not None and not meant:
            raise FormulaError('name the variables with the basis "cc": knots = list(x = c(0, 24))')
        return {(meant or variables)[0]: literals.numbers(value, "knots")}
    known = {_key(variable): variable for variable in variables}
    knots = {}
    for name, numbers in value.arguments:
        if name not in known or known[name] in knots:
            raise FormulaError(f"each entry of knots must name another of {', '.join(known)}")
        knots[known[name]] = literals.numbers(numbers, "knots")
    if meant is None and len(knots) > 1:
        raise FormulaError("only one variable of s() can have knots")
    return knots


def _read_xt(value: Expression | None) -> str | None:
    match value:
        case None:
            return None
        case String(bs) | Call("list", (("bs", String(bs)),)):
            _check_basis(bs, BASES)
            return None if bs == "tp" else bs
    raise FormulaError('xt can only name the basis of each curve of "fs", as in xt = "cr"')


def _read_reduced(value: Expression | None) -> bool | tuple[str, ...]:
    if value is None:
        return False
    if (everything := literals.flag(value)) is not None:
        return everything
    names = [entry.value for entry in literals.entries(value) if isinstance(entry, String)]
    if len(names) < len(literals.entries(value)):
        raise FormulaError("reduced must be TRUE, FALSE, or levels of by or parts, in quotes")
    return tuple(names)
