"""Expand the right-hand side of a formula into terms, as R's `terms` does."""

from lmm.errors import FormulaError
from lmm.formula import bridge
from lmm.formula.bridge import NumberedTerm
from lmm.formula.covariance import is_structured
from lmm.formula.expression import (
    Call,
    Chain,
    Expression,
    Keyword,
    Name,
    Number,
    Parentheses,
    Subscript,
    Unary,
    columns_in,
    without_parentheses,
)
from lmm.formula.limits import MAX_PRODUCTS, MAX_TERMS
from lmm.formula.smooth import Smooth, is_smooth, read_smooth, refuse_nested_smooths

Term = tuple[Expression, ...]
"""The variables whose product a term is: one for a main effect, more for an interaction."""

_SUMS = frozenset({"+", "-"})
_PRODUCTS = frozenset({":", "*", "/", "%in%"})
_BARS = frozenset({"|", "||"})
_SWITCHES: dict[Expression, bool] = {
    Number(1.0): True,
    Number(0.0): False,
    Keyword("TRUE"): True,
    Keyword("FALSE"): False,
}


def is_bar(expression: Expression) -> bool:
    """Whether this is `(effects | group)`, `(effects || group)`, or a call such as `rr(...)`."""
    inner = without_parentheses(expression)
    if isinstance(inner, Call):
        return inner.function == "rr" or is_structured(inner)
    return isinstance(inner, Chain) and inner.operators <= _BARS


def is_sum(expression: Expression) -> bool:
    """Whether this is a run of `+` and `-`, with no parentheses around it."""
    return isinstance(expression, Chain) and expression.operators <= _SUMS


def is_offset(expression: Expression) -> bool:
    """Whether this is a call to `offset`."""
    return isinstance(expression, Call) and expression.function in ("offset", "stats::offset")


class Budget:
    """The work that expanding one formula may still take."""

    def __init__(self) -> None:
        self.left = MAX_PRODUCTS

    def spend(self, products: int) -> None:
        """Account for work before it is done."""
        self.left -= products
        if self.left < 0:
            raise FormulaError(
                f"the formula expands to products of more than {MAX_PRODUCTS:,} variables in all"
            )


class Expansion:
    """The terms of one sum, with what stands beside them.

    Attributes
    ----------
    terms
        In the order written. Within a term, variables are in order of first mention in the sum.
    intercept
        What the last 0 or 1 says, or True. As in R, one inside a product speaks for the whole sum.
    specials
        Bar terms and offsets. They may be added, but not removed or multiplied.
    smooths
        They may be added or removed, but not multiplied.
    """

    def __init__(self, expression: Expression, budget: Budget) -> None:
        self.intercept = True
        self.specials: list[Expression] = []
        self.smooths: list[Smooth] = []
        self._budget = budget
        self._numbers: dict[Expression, int] = {}
        numbered = self._expand(expression, adding=True, within=None)
        variables = list(self._numbers)
        self.terms = tuple(tuple(variables[i] for i in sorted(term)) for term in numbered)

    def _expand(self, node: Expression, adding: bool, within: Chain | None) -> list[NumberedTerm]:
        """Expand a node that is being added or removed, perhaps `within` a product."""
        match node:
            case Name("."):
                raise FormulaError("'.' is not supported in a formula; list the columns")
            case Call() if is_smooth(node):
                self._smooth(node, adding, within)
                return []
            case Name() | Call() | Subscript() if not (is_offset(node) or is_bar(node)):
                refuse_nested_smooths(node)
                return [frozenset({self._numbers.setdefault(node, len(self._numbers))})]
            case Call() | Parentheses() if is_offset(node) or is_bar(node):
                if within or not adding:
                    raise FormulaError(f"{node} can only be added to a formula, with '+'")
                self.specials.append(node)
                return []
            case Number() | Keyword() if node in _SWITCHES:
                self.intercept = _SWITCHES[node] == adding
                return []
            case Parentheses(inner) | Unary("+", inner):
                return self._expand(inner, adding, within)
            case Unary("-", inner):
                self._expand(inner, not adding, within)
                return []
            case Chain() if node.operators <= _SUMS:
                return self._sum(node, adding, within)
            case Chain() if node.operators <= _PRODUCTS:
                return self._product(node, adding)
            case Chain(base, (("^", exponent),)):
                return self._power(self._factor(base, adding, node), exponent, node)
            case Chain() if node.operators <= _BARS:
                raise FormulaError(
                    f"put each bar term in parentheses, as in x + (1 | g) or (1 + x | g): {node}"
                )
            case Chain() | Unary():
                raise FormulaError(f"{node} is not a term; to compute it, write I({node})")
        hint = "; put a column name in backticks, and arithmetic in I()"
        raise FormulaError(f"{node} is not a term{hint}")

    def _smooth(self, node: Call, adding: bool, within: Chain | None) -> None:
        smooth = read_smooth(node)
        refuse_nested_smooths(node)
        if within:
            raise FormulaError(
                f"{node} cannot be part of the interaction {within}; for a curve that varies "
                "with f, write s(x, by = f)"
            )
        if adding:
            self.smooths.append(smooth)
            _check_count(len(self.smooths))
        else:
            self.smooths = [other for other in self.smooths if other != smooth]

    def _sum(self, node: Chain, adding: bool, within: Chain | None) -> list[NumberedTerm]:
        terms = dict.fromkeys(self._expand(node.first, adding, within))
        for operator, operand in node.rest:
            if operator == "+":
                terms.update(dict.fromkeys(self._expand(operand, adding, within)))
                _check_count(len(terms))
            else:
                for term in self._expand(operand, not adding, within):
                    terms.pop(term, None)
        return list(terms)

    def _factor(self, operand: Expression, adding: bool, product: Chain) -> list[NumberedTerm]:
        if terms := self._expand(operand, adding, within=product):
            return terms
        if any(columns_in(operand)):
            raise FormulaError(f"{operand} leaves nothing to multiply in {product}")
        raise FormulaError(
            f"{operand} cannot be part of {product}; for arithmetic write I({product})"
        )

    def _product(self, node: Chain, adding: bool) -> list[NumberedTerm]:
        terms = self._factor(node.first, adding, node)
        for operator, operand in node.rest:
            right = self._factor(operand, adding, node)
            if operator == "%in%":
                terms = self._combine(terms, ":", [frozenset().union(*right)])
            else:
                terms = self._combine(terms, operator, right)
        return terms

    def _power(
        self, base: list[NumberedTerm], exponent: Expression, node: Chain
    ) -> list[NumberedTerm]:
        if not (isinstance(exponent, Number) and exponent.value >= 1 and exponent.value % 1 == 0):
            raise FormulaError(
                f"the power in {node} must be 1, 2, 3, ...; for arithmetic write I({node})"
            )
        terms = base
        for _ in range(min(int(exponent.value), len(base)) - 1):
            terms = self._combine(base, ":", terms)
        return terms

    def _combine(
        self, left: list[NumberedTerm], operator: str, right: list[NumberedTerm]
    ) -> list[NumberedTerm]:
        self._budget.spend(len(right) * sum(map(len, left)) + len(left) * sum(map(len, right)))
        if operator == ":" and len(left) == len(right) == 1:
            return [left[0] | right[0]]
        if operator == "*":
            _check_count(len({a | b for a in left for b in right}.union(left, right)))
        terms = bridge.combine(left, operator, right)
        _check_count(len(terms))
        return terms


def _check_count(terms: int) -> None:
    if terms > MAX_TERMS:
        raise FormulaError(f"the formula expands to more than {MAX_TERMS:,} terms")
