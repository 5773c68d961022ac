"""Write chosen columns of a random term as a bar term that gives exactly those columns."""

from collections.abc import Mapping

from lmm.design.coding import TermCoding
from lmm.design.columns import Layout, Part, plan_columns
from lmm.formula import Bar, parse_formula
from lmm.formula.expression import (
    Chain,
    Expression,
    Number,
    String,
    Subscript,
    Unary,
    call,
)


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


def _spell(part: Part, layout: Layout) -> Expression:
    """A numeric expression for one column of a variable."""

    def indicator(level: int) -> Expression:
        return call("dummy", part.variable, String(layout.names[level]))

    if part.contrast is not None:
        summands: list[tuple[str, Expression]] = [
            ("-" if weight < 0 else "+", Chain(Number(abs(weight)), (("*", indicator(level)),)))
            for level, weight in enumerate(round(weight, 15) for weight in part.contrast)
            if weight
        ]
        (sign, first), *rest = summands
        return call("I", Chain(Unary("-", first) if sign == "-" else first, tuple(rest)))
    if part.index is None:
        return part.variable
    return indicator(part.index) if layout.contrasts else Subscript(part.variable, part.index + 1)
