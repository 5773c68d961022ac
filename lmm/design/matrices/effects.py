"""Variables made ready to give columns, when fitting and on new rows."""

from lmm.design.data.labels import is_date
from lmm.design.data.values import Factor, Variable, describe
from lmm.design.matrices.columns import Layout
from lmm.design.variables.evaluation import Evaluator
from lmm.errors import DataError, MixedCaicWarning, notify
from lmm.formula import Expression


def as_effect(expression: Expression, variable: Variable) -> Variable:
    """A variable that is fit to make columns from. A factor loses its unused levels."""
    if not isinstance(variable, Factor):
        return variable
    if variable.kind in ("date", "mixed"):
        raise DataError(
            f"{expression} holds {describe(variable)}; convert it to numbers, or write "
            f"factor({expression}) for a level per value"
        )
    if variable.kind == "text" and variable.levels and all(map(is_date, variable.levels)):
        notify(
            f"{expression} holds dates or times as text, and each became a level; convert it to "
            f"numbers, or write factor({expression}) for a level per value",
            MixedCaicWarning,
        )
    # A logical keeps both levels, as in R, so a constant one is collinear rather than an error.
    factor = variable if variable.kind == "logical" else variable.without_unused_levels()
    if len(factor.levels) < 2:
        raise DataError(
            f"the factor {expression} has only one level, {factor.levels[0]!r}, in the rows used; "
            "remove it from the formula"
        )
    return factor


def evaluate_like(expression: Expression, layout: Layout, evaluator: Evaluator) -> Variable:
    """A variable as the type that it had when fitting, whatever type it arrives as."""
    if layout.contrasts:
        return evaluator.labels(expression)
    return evaluator.variable(expression) if layout.names else evaluator.numbers(expression)


def conformed(expression: Expression, layout: Layout, variable: Variable) -> Variable:
    """A variable on complete new rows, with the levels that it had when fitting."""
    if isinstance(variable, Factor):
        return variable.on_known_levels(layout.names, str(expression))
    return variable
