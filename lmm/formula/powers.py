"""A notice for `x^2` outside `I()`, which in a formula is just `x`."""

from collections.abc import Iterator

from lmm.errors import MixedCaicWarning, notify
from lmm.formula.algebra import is_bar
from lmm.formula.expression import Call, Chain, Expression, Name, children, without_parentheses
from lmm.formula.parser import parse_expression


def report_idle_powers(*formulas: str | None) -> None:
    """Each is the text of a valid formula, with or without its left-hand side."""
    for text in formulas:
        if isinstance(text, str) and ("^" in text or "**" in text):
            whole = parse_expression(text.strip().removeprefix("~"))
            is_two_sided = isinstance(whole, Chain) and "~" in whole.operators
            for power in _idle_powers(children(whole)[-1] if is_two_sided else whole):
                notify(
                    f"{power} is the same as {power.first} in a formula, where a power crosses "
                    f"terms; for arithmetic write I({power})",
                    MixedCaicWarning,
                )


def _idle_powers(node: Expression) -> Iterator[Chain]:
    if isinstance(node, Chain) and node.operators == {"^"}:
        base = without_parentheses(node.first)
        if isinstance(base, Name | Call) and base != Name("."):
            yield node
    if is_bar(node) or not isinstance(node, Call):
        for child in children(node):
            yield from _idle_powers(child)
