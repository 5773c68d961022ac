"""A model formula as a value that can be compared, edited and printed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

from lmm.errors import FormulaError
from lmm.formula.algebra import Budget, Expansion, Term, is_bar, is_offset, is_sum
from lmm.formula.covariance import Covariance, malformed, read_covariance
from lmm.formula.expression import (
    Call,
    Chain,
    Expression,
    Name,
    Number,
    Parentheses,
    Unary,
    call,
    columns_in,
    without_parentheses,
)
from lmm.formula.limits import MAX_BARS, MAX_GROUP_VARIABLES
from lmm.formula.parser import parse_expression
from lmm.formula.smooth import Smooth, is_smooth

_DEFAULT_RANK = 2  # as in glmmTMB

_REMEMBERED = 64  # formulas; a simulation or a bootstrap fits the same few again and again


@dataclass(frozen=True)
class Bar:
    """A bar term: `(1 + x | g)`, or `(1 + x || g)` if not `correlated`.

    `rr(1 + x | g, d = 1)` limits the `rank` of the effects' covariance matrix, and
    `cs(0 + f | g)` and its like give it a structure, the `covariance`.
    """

    group: Expression
    terms: tuple[Term, ...] = ()
    intercept: bool = True
    correlated: bool = True
    rank: int | None = None
    covariance: Covariance | None = None

    @property
    def groups(self) -> tuple[Expression, ...]:
        """The grouping factors, named and ordered as in lme4: `a/b` gives `b:a` and `a`."""
        if isinstance(self.group, Name):
            return (self.group,)
        outermost, *nested = _split(self.group, "/")
        groups = [outermost]
        for inner in nested:
            groups.append(Chain(_enclosed(inner), ((":", _enclosed(groups[-1])),)))
        return tuple(reversed(groups))

    def __str__(self) -> str:
        effects = " + ".join([str(int(self.intercept)), *map(_term_text, self.terms)])
        if self.covariance:
            return self.covariance.around(f"{effects} | {self.group}")
        if self.rank is not None:
            return f"rr({effects} | {self.group}, d = {self.rank})"
        return f"({effects} {'|' if self.correlated else '||'} {self.group})"


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    `str` gives the text that it was read from. A copy made by `dataclasses.replace` prints its
    expanded terms instead. Formulas with the same parts are equal, however they were spelled.

    Attributes
    ----------
    response
        The left-hand side, which is ordinary arithmetic.
    fixed
        The fixed terms in the order written. X has main effects first, as in R.
    offsets
        The argument of each `offset()`.
    smooths
        The `s()` terms in the order written. No two have the same variables and `by`.
    """

    response: Expression
    fixed: tuple[Term, ...] = ()
    bars: tuple[Bar, ...] = ()
    offsets: tuple[Expression, ...] = ()
    intercept: bool = True
    smooths: tuple[Smooth, ...] = ()
    _text: str | None = field(default=None, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        seen: dict[object, Smooth] = {}
        for smooth in self.smooths:
            if (subject := (frozenset(smooth.variables), smooth.by)) in seen:
                raise FormulaError(
                    f"the smooth {smooth.label} is written twice, as {seen[subject]} and {smooth}"
                )
            seen[subject] = smooth

    @property
    def columns(self) -> tuple[str, ...]:
        """The names that the formula mentions, each once."""
        return tuple(dict.fromkeys([*columns_in(self.response), *self.predictors]))

    @property
    def predictors(self) -> tuple[str, ...]:
        """Those on its right-hand side."""
        terms = [*self.fixed, *(term for bar in self.bars for term in bar.terms)]
        variables = [variable for term in terms for variable in term]
        variables += [variable for smooth in self.smooths for variable in smooth.expressions]
        parts = [*variables, *(bar.group for bar in self.bars), *self.offsets]
        return tuple(dict.fromkeys(name for part in parts for name in columns_in(part)))

    def with_bars(self, bars: Iterable[Bar]) -> Formula:
        """The formula with other bar terms, and the rest spelled as it was."""
        edited = replace(self, bars=tuple(bars))
        _, right = _sides(str(self))
        rest = _without_bars(right)
        summands = [*([] if rest is None else [rest]), *edited.bars]
        return edited._spelled(f"{self.response} ~ {' + '.join(map(str, summands)) or 1}")

    def _spelled(self, text: str) -> Formula:
        object.__setattr__(self, "_text", text)
        return self

    def __str__(self) -> str:
        if self._text is not None:
            return self._text
        summands = [
            *([] if self.intercept else ["0"]),
            *map(_term_text, self.fixed),
            *map(str, self.smooths),
            *(str(call("offset", offset)) for offset in self.offsets),
            *map(str, self.bars),
        ]
        return f"{self.response} ~ {' + '.join(summands) or 1}"


def parse_formula(text: str) -> Formula:
    """Read an lme4 formula, such as `Reaction ~ Days + (Days | Subject)`.

    Raises
    ------
    FormulaError
        If the text is not a formula, or is beyond the bounds in `lmm.formula.limits`.
    """
    if not isinstance(text, str):
        raise TypeError(f"a formula is text such as 'y ~ x + (1|g)', not {type(text).__name__}")
    return _read_formula(text)


@lru_cache(_REMEMBERED, typed=True)
def _read_formula(text: str) -> Formula:
    response, right = _sides(text)
    budget = Budget()
    expansion = Expansion(right, budget)
    if (response,) in expansion.terms or any(response in s.expressions for s in expansion.smooths):
        raise FormulaError(f"the response {response} is also a term on the right-hand side")

    # Terms that are more than a product of columns are taken out here, each kind to its own field.
    bars, offsets = [], []
    for special in expansion.specials:
        if isinstance(special, Call) and is_offset(special):
            offsets.append(_read_offset(special))
        else:
            bars.append(_read_bar(special, budget))
    if sum(len(_split(bar.group, "/")) for bar in bars) > MAX_BARS:
        raise FormulaError(f"the formula has more than {MAX_BARS} bar terms")
    formula = Formula(
        response,
        fixed=expansion.terms,
        bars=tuple(bars),
        offsets=tuple(dict.fromkeys(offsets)),
        intercept=expansion.intercept,
        smooths=tuple(expansion.smooths),
    )
    return formula._spelled(text)


def group_variables(group: Expression) -> list[Expression]:
    """The variables that are crossed in a grouping factor such as `c:(b:a)`."""
    parts = _split(group, ":")
    return parts if len(parts) == 1 else [v for part in parts for v in group_variables(part)]


def _sides(text: str) -> tuple[Expression, Expression]:
    if text.strip().startswith("~"):
        raise FormulaError("the formula needs a response to the left of '~'")
    match parse_expression(text):
        case Chain(response, (("~", right),)):
            return response, Parentheses(right) if _is_lone_bar(right) else right
    raise FormulaError("a formula has one '~' between response and terms, as in 'y ~ x + (1|g)'")


def _is_lone_bar(right: Expression) -> bool:
    """Whether a right-hand side is one bar term that needs no parentheses, as in `y ~ x | g`.

    lme4 also reads `x + 1 | g` as one term, but its author nearly always means `x + (1 | g)`.
    """
    match right:
        case Chain(effects, (("|" | "||", group),)):
            return not (is_sum(effects) or is_sum(group))
    return False


def _read_offset(offset: Call) -> Expression:
    if len(offset.arguments) != 1:
        raise FormulaError(f"{offset} must have one argument")
    return offset.arguments[0][1]


def _read_bar(written: Expression, budget: Budget) -> Bar:
    fault = partial(malformed, written)
    chain, rank, covariance = without_parentheses(written), None, None
    if isinstance(chain, Call) and chain.function == "rr":
        chain, rank = _read_reduced_rank(chain)
    elif isinstance(chain, Call):
        chain, covariance = read_covariance(chain)
    if not isinstance(chain, Chain) or len(chain.rest) != 1:
        raise fault("it must have one bar, as in (1 + x | g)")
    bar, group = chain.rest[0]
    effects = Expansion(chain.first, budget)
    for special in (*effects.specials, *effects.smooths):
        raise fault(f"{special} cannot be a random effect")
    if not (effects.intercept or effects.terms):
        raise fault("it has no effects")

    variables = [v for level in _split(group, "/") for v in group_variables(level)]
    if not all(isinstance(v, Name | Call) and not is_smooth(v) for v in variables):
        raise fault("the grouping factor must be a column, or columns joined by ':' or '/'")
    if len(variables) > MAX_GROUP_VARIABLES:
        raise fault(f"the grouping factor has more than {MAX_GROUP_VARIABLES} variables")
    if len(set(variables)) < len(variables):
        raise fault("the grouping factor names one variable twice")
    group = without_parentheses(group)
    return Bar(group, effects.terms, effects.intercept, bar == "|", rank, covariance)


def _read_reduced_rank(written: Call) -> tuple[Expression, int]:
    """The bar and the rank of `rr(x | g, d = 1)`."""
    match written.arguments:
        case ((None, Chain(_, (("||", _),))), *_):
            raise malformed(written, "effects of reduced rank are correlated, so write | for ||")
        case ((None, Chain(_, (("|", _),)) as bar),):
            return bar, _DEFAULT_RANK
        case ((None, Chain(_, (("|", _),)) as bar), ("d" | None, rank)):
            if isinstance(rank, Number) and rank.value >= 1 and rank.value % 1 == 0:
                return bar, int(rank.value)
            raise malformed(written, f"the rank d must be 1, 2, 3, ..., not {rank}")
    raise malformed(written, "rr takes one bar and its rank, as in rr(1 + x | g, d = 1)")


def _split(expression: Expression, operator: str) -> list[Expression]:
    """The operands of a run of one operator, looking through parentheses."""
    inner = without_parentheses(expression)
    if isinstance(inner, Chain) and inner.operators == {operator}:
        return [part for operand in inner.operands for part in _split(operand, operator)]
    return [inner]


def _enclosed(expression: Expression) -> Expression:
    return Parentheses(expression) if isinstance(expression, Chain) else expression


def _term_text(term: Term) -> str:
    return ":".join(map(str, term))


def _without_bars(node: Expression) -> Expression | None:
    """What is left of a sum when its bar terms are struck out."""
    match node:
        case _ if is_bar(node):
            return None
        case Parentheses(inner):
            left = _without_bars(inner)
            return None if left is None else Parentheses(left)
        case Unary(sign, inner):
            left = _without_bars(inner)
            return None if left is None else Unary(sign, left)
        case Chain(first, rest) if node.operators <= {"+", "-"}:
            stripped = [(sign, _without_bars(part)) for sign, part in (("+", first), *rest)]
            kept = [(sign, part) for sign, part in stripped if part is not None]
            if not kept:
                return None
            if kept[0][0] == "-":
                kept.insert(0, ("+", Number(1.0)))
            return Chain(kept[0][1], tuple(kept[1:])) if len(kept) > 1 else kept[0][1]
    return node
