"""Reading and printing smooth terms."""

from dataclasses import replace

import pytest

from lmm.errors import FormulaError
from lmm.formula import Name, Smooth, parse_formula


def smooth(text):
    (only,) = parse_formula(f"y ~ {text}").smooths
    return only


@pytest.mark.parametrize(
    "text",
    [
        "s(x)",
        "s(log(x), `a b`, k = 40, m = 3)",
        's(x, bs = "ps", m = c(2, 1), by = f)',
        "s(x, reduced = TRUE)",
        's(x, by = f, reduced = c("a", "b"))',
    ],
)
def test_printing_gives_the_text_back(text):
    assert str(smooth(text)) == text


@pytest.mark.parametrize("text", ["s(x, bs='tp')", "mgcv::s(x, k=-1, m=NA, by=NA)", "(s((x)))"])
def test_spellings_of_the_default(text):
    assert {smooth(text)} == {Smooth((Name("x"),))}


def test_smooths_are_part_of_the_formula():
    formula = parse_formula("y ~ s(x, by = f) + a + s(z) + (1|g) - s(z, bs = 'tp')")
    assert formula.columns == ("y", "a", "x", "f", "g")
    assert str(replace(formula)) == "y ~ a + s(x, by = f) + (1 | g)"
    assert parse_formula(str(formula.with_bars([]))) == replace(formula, bars=())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s()", "needs a variable"),
        ("s(x, 5)", "5 is not a variable"),
        ("s(x, x)", "one variable twice"),
        ("s(y)", "the response y"),
        ("s(x, bs = 'cc')", "unknown basis 'cc'; choose from tp"),
        ("s(x, bs = ps)", "in quotes"),
        ("s(x, z, bs = 'cr')", "several variables"),
        ("s(x, fx = TRUE)", "'fx' is not supported"),
        ("s(x, k = 4, k = 5)", "given twice"),
        ("s(x, k = 4.5)", "k must be a whole number"),
        ("s(x, k = 1e9)", "at most 500"),
        ("s(x, m = -2)", "m must be a whole number"),
        ("s(x, reduced = 2)", "reduced must be"),
        ("s(x) + s(x)", "written twice"),
        ("s(x, z) + s(z, x, k = 9)", "written twice"),
        ("f * s(x)", r"interaction f \* s\(x\).*by = f"),
        ("(s(x) | g)", r"s\(x\) cannot be a random effect"),
        ("(1 | s(x))", "the grouping factor must be a column"),
        ("I(2 * s(x))", "a term of its own"),
        ("s(s(x))", "a term of its own"),
        *[(f"{name}(x, z)", "tensor product") for name in ("te", "ti", "t2")],
    ],
)
def test_errors(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(f"y ~ {text}")
