"""Editing a formula as R's `update` does: `. ~ . - x + (1 | g)`."""

from collections.abc import Iterator
from dataclasses import replace

from lmm.errors import FormulaError
from lmm.formula import Bar, Expression, Formula, Name, columns_in, parse_expression, parse_formula
from lmm.formula.algebra import is_bar, is_offset, is_sum
from lmm.formula.expression import Call, Chain, Number, Parentheses, Subscript, Unary
from lmm.formula.smooth import is_smooth
from lmm.formula.structure import group_variables

_DOT = Name(".")


def edit_formula(old: Formula, text: str) -> Formula:
    """Read a formula in which a dot stands for the same side of `old`.

    Unlike R, it refuses to remove a term that is not there, since that is nearly always a slip.
    """
    if not isinstance(text, str):
        raise TypeError(f"a formula is text such as '. ~ . + x', not {type(text).__name__}")
    match tree := parse_expression("." + text if text.lstrip().startswith("~") else text):
        case Chain(left, (("~", right),)):
            response = _substitute(left, old.response)
        case _:
            raise FormulaError(f"a formula has one '~', as in '. ~ . + x', but this is {text!r}")
    if "." not in columns_in(right):
        unchanged = "." not in columns_in(tree) and not text.lstrip().startswith("~")
        return parse_formula(text if unchanged else f"{response} ~ {right}")

    new = Formula(response, (), old.bars, old.offsets, old.intercept, old.smooths)
    for sign, part in _summands(right, "+"):
        if not old.fixed and _multiplies_dot(part):
            raise FormulaError(
                f"the dot in {part} stands for the ordinary terms, and {old} has none; name the "
                "terms to add, and for a smooth in each level of f write s(x, by = f)"
            )
        part = _substitute(part, _fixed_terms(old))
        if is_bar(part) or is_offset(part) or is_smooth(part):
            written = parse_formula(f"{response} ~ {part}")
            edited = _with(new, written) if sign == "+" else _without(new, written)
        else:
            edited = _with_fixed(new, sign, part)
        if sign == "-" and edited == new and not isinstance(part, Number):
            raise FormulaError(f"cannot remove {part}, which is not a term of {old}")
        new = edited
    by_order = replace(new, fixed=tuple(sorted(new.fixed, key=len)))
    return old if new == old else parse_formula(str(by_order))


def _summands(node: Expression, sign: str) -> Iterator[tuple[str, Expression]]:
    """The parts of a sum, each with the sign that it has in the end."""
    match node:
        case Unary(operator, inner) if operator != "!":
            yield from _summands(inner, "+" if operator == sign else "-")
        case Chain(first, rest) if node.operators <= {"+", "-"}:
            for operator, operand in (("+", first), *rest):
                yield from _summands(operand, "+" if operator == sign else "-")
        case _:
            yield sign, node


def _multiplies_dot(node: Expression) -> bool:
    """Whether a dot is an operand by itself, as in `. * x` but not in `(. + f) * x`."""
    if not isinstance(node, Chain) or is_sum(node):
        return False
    return any(operand == _DOT or _multiplies_dot(operand) for operand in node.operands)


def _substitute(node: Expression, value: Expression) -> Expression:
    """The expression with `value` for each dot."""
    match node:
        case Chain(first, rest):
            operand = _enclosed(value)
            others = tuple((operator, _substitute(x, operand)) for operator, x in rest)
            return Chain(_substitute(first, operand), others)
        case Unary(operator, inner):
            return Unary(operator, _substitute(inner, _enclosed(value)))
        case Parentheses(inner):
            return Parentheses(_substitute(inner, value))
        case Subscript(matrix, column):
            return Subscript(_substitute(matrix, value), column)
        case Call(function, arguments):
            return Call(function, tuple((name, _substitute(x, value)) for name, x in arguments))
    return value if node == _DOT else node


def _enclosed(value: Expression) -> Expression:
    return Parentheses(value) if isinstance(value, Chain | Unary) else value


def _fixed_terms(formula: Formula) -> Expression:
    """What a dot on the right multiplies: the ordinary terms, or else the intercept."""
    terms = " + ".join(":".join(map(str, term)) for term in formula.fixed)
    return parse_expression(f"({terms})") if terms else Number(float(formula.intercept))


def _with_fixed(formula: Formula, sign: str, part: Expression) -> Formula:
    plain = Formula(formula.response, formula.fixed, intercept=formula.intercept)
    edited = parse_formula(f"{plain} {sign} {part}")
    return _with(replace(formula, fixed=edited.fixed, intercept=edited.intercept), edited)


def _with(formula: Formula, added: Formula) -> Formula:
    """Add the bar terms, offsets and smooths that the formula lacks."""
    present = {_identity(single) for bar in formula.bars for single in _singles(bar)}
    bars = [single for bar in added.bars for single in _apart_from(bar, present)]
    return replace(
        formula,
        bars=(*formula.bars, *bars),
        offsets=tuple(dict.fromkeys(formula.offsets + added.offsets)),
        smooths=tuple(dict.fromkeys(formula.smooths + added.smooths)),
    )


def _without(formula: Formula, removed: Formula) -> Formula:
    """Remove bar terms, offsets and smooths. A smooth is known by its variables alone."""
    gone = {_identity(single) for bar in removed.bars for single in _singles(bar)}
    labels = {(smooth.variables, smooth.by) for smooth in removed.smooths}
    return replace(
        formula,
        bars=tuple(single for bar in formula.bars for single in _apart_from(bar, gone)),
        offsets=tuple(offset for offset in formula.offsets if offset not in removed.offsets),
        smooths=tuple(s for s in formula.smooths if (s.variables, s.by) not in labels),
    )


def _singles(bar: Bar) -> list[Bar]:
    """One bar term for each grouping factor: `(1 | a/b)` has two."""
    return [replace(bar, group=group) for group in bar.groups]


def _apart_from(bar: Bar, others: set[object]) -> list[Bar]:
    """What is left of a bar term without these. It stays whole if it can."""
    left = [single for single in _singles(bar) if _identity(single) not in others]
    return [bar] if len(left) == len(bar.groups) else left


def _identity(bar: Bar) -> object:
    """What two spellings of one bar term share."""
    effects = frozenset(map(frozenset, bar.terms))
    limits = bar.correlated, bar.rank, bar.covariance
    return frozenset(group_variables(bar.group)), effects, bar.intercept, limits
