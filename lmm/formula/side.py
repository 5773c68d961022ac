"""The formulas beside a model's own: `correlation`, `dispformula` and `ziformula`."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Literal, NamedTuple

from lmm.errors import FormulaError
from lmm.formula.algebra import Budget, Expansion, Term, is_offset
from lmm.formula.expression import (
    Call,
    Chain,
    Expression,
    Name,
    Number,
    columns_in,
    without_parentheses,
)
from lmm.formula.parser import parse_expression
from lmm.formula.structure import Bar, group_variables

# The autocovariances of an ARMA process cost the sixth power of its order.
_HIGHEST_ORDER = 13

_ONE = Number(1.0)


class Spelling(NamedTuple):
    """What a structure takes before its bar, and an example of it."""

    positions: Literal["steps", "time", "places", "labels", "nothing"]
    example: str


STRUCTURES = {
    "ar1": Spelling("steps", "ar1(visit | id)"),
    "car1": Spelling("time", "car1(time | id)"),
    "arma": Spelling("steps", "arma(visit | id, p = 1, q = 1)"),
    "cs": Spelling("nothing", "cs(1 | id)"),
    "toep": Spelling("steps", "toep(visit | id)"),
    "us": Spelling("labels", "us(visit | id)"),
    "exp": Spelling("places", "exp(x + y | field)"),
    "gau": Spelling("places", "gau(x + y | field)"),
}

_IN_NLME = {
    "corAR1": "ar1",
    "corCAR1": "car1",
    "corARMA": "arma",
    "corCompSymm": "cs",
    "corSymm": "us",
    "corExp": "exp",
    "corGaus": "gau",
}


@dataclass(frozen=True)
class Predictor:
    """A one-sided formula of fixed terms and offsets, such as `~ arm + log(dose)`."""

    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...]
    intercept: bool
    text: str = field(compare=False)

    def __str__(self) -> str:
        return self.text

    @property
    def variables(self) -> tuple[Expression, ...]:
        """Those of its terms, each once."""
        return tuple(dict.fromkeys(v for term in self.terms for v in term))

    @property
    def key(self) -> Hashable:
        """Equal for those that differ only in the order of their variables."""
        return frozenset(map(frozenset, self.terms)), frozenset(self.offsets)

    def with_terms(self, terms: Iterable[Term]) -> "Predictor":
        """The one with these terms, an intercept, and the same offsets."""
        terms = tuple(sorted(terms, key=len))
        words = [":".join(map(str, term)) for term in terms]
        words += [f"offset({offset})" for offset in self.offsets]
        return Predictor(terms, self.offsets, True, f"~ {' + '.join(words) or 1}")


@dataclass(frozen=True)
class Correlation:
    """A correlation of the residuals, such as `ar1(visit | id)`. No `groups` make one series."""

    structure: str
    positions: tuple[Expression, ...]
    groups: tuple[Expression, ...]
    orders: tuple[int, int] | None = None

    @property
    def spelling(self) -> Spelling:
        """What the positions must be."""
        return STRUCTURES[self.structure]

    def __str__(self) -> str:
        positions = " + ".join(map(str, self.positions)) or "1"
        groups = f" | {':'.join(map(str, self.groups))}" if self.groups else ""
        orders = ", p = {}, q = {}".format(*self.orders) if self.orders else ""
        return f"{self.structure}({positions}{groups}{orders})"


@dataclass(frozen=True)
class SideFormulas:
    """All of them. It is false if there is none."""

    correlation: Correlation | None = None
    dispformula: Predictor | None = None
    ziformula: Predictor | None = None

    def __bool__(self) -> bool:
        return bool(self.dispformula or self.correlation or self.ziformula)

    def only(self, *names: str) -> "SideFormulas":
        """Those of these names."""
        return SideFormulas(**{name: getattr(self, name) for name in names})

    @property
    def predictors(self) -> dict[str, Predictor]:
        """Those that are predictors, by their names."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Predictor)}

    def __str__(self) -> str:
        return ", ".join(f"{name}={text!r}" for name, text in self.texts().items() if text)

    def texts(self) -> dict[str, str | None]:
        """Each as the argument that gives it."""
        return {name: value and str(value) for name, value in vars(self).items()}

    @property
    def key(self) -> Hashable:
        """Equal for those that differ only in the order of their variables."""
        own, zero = self.correlation, self.ziformula
        return (
            own and (own.structure, frozenset(own.positions), frozenset(own.groups), own.orders),
            *((name, predictor.key) for name, predictor in self.predictors.items()),
            zero and zero.intercept,
        )

    @property
    def size(self) -> int:
        """The number of parameters, if a correlation and each term had one."""
        terms = sum(len(predictor.terms) for predictor in self.predictors.values())
        return bool(self.correlation) + bool(self.ziformula) + terms

    @property
    def columns(self) -> tuple[str, ...]:
        """The names that they mention, each once."""
        parts: list[Expression] = []
        for predictor in self.predictors.values():
            parts += [*predictor.variables, *predictor.offsets]
        if correlation := self.correlation:
            parts += [*correlation.positions, *correlation.groups]
        return tuple(dict.fromkeys(name for part in parts for name in columns_in(part)))


SIDE_NAMES = tuple(SideFormulas().texts())
"""The arguments that give them."""


def side_columns(sides: Iterable[SideFormulas]) -> dict[str, list[str | None]]:
    """For a table of models, a column for each kind of side formula that any of them has."""
    texts = [side.texts() for side in sides]
    columns = {name: [own[name] for own in texts] for name in texts[0]}
    return {name: column for name, column in columns.items() if any(column)}


def parse_side(
    correlation: str | None = None, dispformula: str | None = None, ziformula: str | None = None
) -> SideFormulas:
    """Read the arguments of these names."""
    predictors = (
        parse_predictor("dispformula", dispformula),
        parse_predictor("ziformula", ziformula),
    )
    return SideFormulas(parse_correlation(correlation), *predictors)


def parse_predictor(name: str, text: str | None) -> Predictor | None:
    """Read a side formula. For the dispersion `~ 1` is none, and for the zeros `~ 0`."""
    if text is None:
        return None
    if not isinstance(text, str):
        raise TypeError(f"{name} is text such as '~ arm', not {type(text).__name__}")
    left, tilde, right = text.partition("~")
    if left.strip() or not tilde:
        raise FormulaError(f"{name} must begin with '~', as in '~ arm', not {text!r}")
    if "fitted(" in right:
        raise FormulaError(f"{name} takes columns of the data, and not the fitted values")
    if right.strip() == ".":
        raise FormulaError(f"{name} takes no '.'; write out its fixed effects")
    match expression := parse_expression(right):
        case Chain(_, (("|", group),)):
            own = "a variance" if name == "dispformula" else "a probability"
            raise FormulaError(f"{name} has no bar; for {own} in each level write '~ {group}'")
    expansion, offsets = Expansion(expression, Budget()), []
    for special in (*expansion.specials, *expansion.smooths):
        if not (isinstance(special, Call) and is_offset(special) and len(special.arguments) == 1):
            raise FormulaError(
                f"{name} takes fixed effects and offsets, but not {special}: random terms and "
                "smooths belong in the model's own formula"
            )
        offsets.append(special.arguments[0][1])
    if not (expansion.terms or offsets) and expansion.intercept == (name == "dispformula"):
        return None
    return Predictor(expansion.terms, tuple(offsets), expansion.intercept, f"~ {right.strip()}")


def parse_correlation(text: str | None) -> Correlation | None:
    """Read a structure, such as `ar1(visit | id)`."""
    if text is None:
        return None
    if not isinstance(text, str):
        raise TypeError(f"correlation is text such as 'ar1(t | id)', not {type(text).__name__}")
    name = text.lstrip("~ ").partition("(")[0].strip()
    if name not in STRUCTURES:
        close = _IN_NLME.get(name) or next(iter(get_close_matches(name.lower(), STRUCTURES, 1)), "")
        advice = f"did you mean {STRUCTURES[close].example!r}?" if close else ""
        choices = f"choose from {', '.join(STRUCTURES)}, as in 'ar1(visit | id)'"
        raise FormulaError(f"correlation={text!r} names no structure; {advice or choices}")
    try:
        match parse_expression(text.lstrip("~ ")):
            case Call(_, ((None, first), *options)):
                return Correlation(name, *_read_bar(name, first), _read_orders(name, options))
        raise FormulaError("it must be one structure with its variables")
    except FormulaError as error:
        example = STRUCTURES[name].example
        raise FormulaError(f"correlation={text!r}: {error}; an example is {example!r}") from None


def _read_bar(name: str, bar: Expression) -> tuple[tuple[Expression, ...], tuple[Expression, ...]]:
    """The positions and the grouping variables. Those of `a/b` are the same as of `a:b`."""
    groups: list[Expression] = []
    match without_parentheses(bar):
        case Chain(bar, (("|", group),)) if group != _ONE:
            nested = Bar(without_parentheses(group)).groups  # the innermost first
            groups = [*dict.fromkeys(v for level in nested[::-1] for v in group_variables(level))]
            if not all(isinstance(v, Name | Call) for v in groups):
                raise FormulaError("the group must be a column, or columns joined by ':' or '/'")
        case Chain(bar, (("|", _),)):
            pass
        case Chain() as chain if chain.operators & {"|", "||"}:
            raise FormulaError("it must have one single bar")
    expansion, kind = Expansion(bar, Budget()), STRUCTURES[name].positions
    positions = tuple(v for term in expansion.terms for v in term)
    if expansion.specials or expansion.smooths or len(positions) > len(expansion.terms):
        raise FormulaError("only variables can stand before the bar")
    if kind == "nothing":
        if not groups or len(positions) > 1:
            raise FormulaError("it takes 1 before the bar, and a grouping factor after it")
        positions = ()
    elif not positions or (len(positions) > 1 and kind != "places"):
        raise FormulaError(
            f"name the {'coordinates' if kind == 'places' else 'one variable of time'} before the "
            "bar, since the order of the rows has no meaning"
        )
    return positions, tuple(groups)


def _read_orders(name: str, options: list[tuple[str | None, Expression]]) -> tuple[int, int] | None:
    if name != "arma":
        if options:
            raise FormulaError("it takes no options; for unequal variances, add a dispformula")
        return None
    orders = {}
    for (key, value), default in zip(options, "pq", strict=False):
        whole = isinstance(value, Number) and value.value in range(_HIGHEST_ORDER + 1)
        if (key := key or default) in ("p", "q") and isinstance(value, Number) and whole:
            orders[key] = int(value.value)
    if len(orders) < len(options) or not any(orders.values()):
        raise FormulaError(f"give p and q as whole numbers up to {_HIGHEST_ORDER}, not both 0")
    return orders.get("p", 0), orders.get("q", 0)
