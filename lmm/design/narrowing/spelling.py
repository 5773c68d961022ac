"""Write chosen columns of a random term as a bar term that gives exactly those columns."""

from collections.abc import Mapping, Sequence

from lmm.design.matrices.columns import Column, Layout, Part, plan_columns
from lmm.design.matrices.terms import TermCoding
from lmm.formula import Bar, parse_expression, parse_formula
from lmm.formula.expression import Chain, Expression, Number, String, Subscript, Unary, call
from lmm.runtime.arrays import Floats


def bar_for(term: TermCoding, layouts: Mapping[Expression, Layout]) -> Bar:
    """The bar term with these columns: in whole terms if that gives them, else one by one."""
    intercept = () in term.columns
    slopes = [column for column in term.columns if column]
    whole = tuple(dict.fromkeys(tuple(part.variable for part in column) for column in slopes))
    bar = Bar(term.grouping.expression, whole, intercept)
    # Read the text back, since the order of variables in a term follows their first mention.
    (reread,) = parse_formula(f"y ~ {bar}").bars
    if plan_columns(reread.terms, intercept, layouts) == term.columns:
        return reread
    single = tuple(
        tuple(_spell(part, layouts[part.variable]) for part in column) for column in slopes
    )
    return Bar(term.grouping.expression, single, intercept)


def combined(
    columns: Sequence[Column], weights: Floats, layouts: Mapping[Expression, Layout]
) -> Column:
    """A weighted sum of columns: one of them, or a new variable such as `I(1 - 0.5 * x)`."""
    used = [(float(w), column) for w, column in zip(weights, columns, strict=True) if w]
    if len(used) == 1 and used[0][0] == 1:
        return used[0][1]
    summands = []
    for weight, column in used:
        factors = [_spell(part, layouts[part.variable]) for part in column]
        if abs(weight) != 1 or not factors:
            factors.insert(0, Number(abs(weight)))
        first, *rest = factors
        summands.append((weight, Chain(first, tuple(("*", x) for x in rest)) if rest else first))
    return (Part(parse_expression(str(_signed_sum(summands)))),)  # as a formula would read it


def _signed_sum(summands: Sequence[tuple[float, Expression]]) -> Expression:
    """`I(a - b + c)`, with the signs of these numbers."""
    (sign, first), *rest = [("-" if weight < 0 else "+", x) for weight, x in summands]
    return call("I", Chain(Unary("-", first) if sign == "-" else first, tuple(rest)))


def _spell(part: Part, layout: Layout) -> Expression:
    """A numeric expression for one column of a variable."""

    def indicator(level: int) -> Expression:
        return call("dummy", part.variable, String(layout.names[level]))

    if part.contrast is not None:
        weights = enumerate(round(weight, 15) for weight in part.contrast)
        return _signed_sum(
            [(w, Chain(Number(abs(w)), (("*", indicator(level)),))) for level, w in weights if w]
        )
    if part.index is None:
        return part.variable
    return indicator(part.index) if layout.contrasts else Subscript(part.variable, part.index + 1)
