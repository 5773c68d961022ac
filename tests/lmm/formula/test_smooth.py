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
        's(x, bs = "cc", knots = c(-0.5, 24))',
        's(x, g, bs = "fs", k = 5, xt = "cr")',
        't2(x, z, reduced = "rr")',
        't2(x, z, bs = c("ps", "tp"), k = c(NA, 6), m = list(c(2, 1), NA), full = TRUE, by = f)',
        't2(x, z, bs = "ps", m = list(c(2, 1), c(2, 1)))',
        't2(u, v, x, bs = c("tp", "cr"), d = c(2, 1))',
        't2(log(x), `a b`, bs = "cc", knots = list(`log(x)` = c(0, 1), `a b` = c(0, 7)))',
    ],
)
def test_printing_gives_the_text_back(text):
    assert str(smooth(text)) == text


@pytest.mark.parametrize("text", ["s(x, bs='tp')", "mgcv::s(x, k=-1, m=NA, by=NA)", "(s((x)))"])
def test_spellings_of_the_default(text):
    assert {smooth(text)} == {Smooth((Name("x"),))}


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("t2(x, z)", "mgcv::t2(x, z, bs = c('cr', 'cr'), k = NA, m = NA, d = c(1, 1), full = F)"),
        ("t2(x, z, k = 4)", "t2(x, z, k = c(4, 4))"),
        ("t2(u, v, x, d = c(2, 1))", "t2(u, v, x, d = c(2, 1), bs = c('tp', 'cr'))"),
        ("s(x, bs='cc', knots=c(0, 2*pi))", "s(x, bs='cc', knots=list(x=c(0, 6.28318530717959)))"),
        ("s(x, bs='cc', knots=c(0, 1, 2, 3))", "s(x, bs='cc', knots=seq(0, 3, length.out=4))"),
        (
            "t2(x, z, bs=c('cr', 'cc'), knots=c(0, 1))",
            "t2(x, z, bs=c('cr', 'cc'), knots=list(z=c(0, 1)))",
        ),
        ("s(x, g, bs='fs')", "s(x, g, bs='fs', xt=list(bs='tp'))"),
    ],
)
def test_spellings_of_one_smooth(one, other):
    assert smooth(one) == smooth(other) == smooth(str(smooth(other)))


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
        ("s(x, bs = 'gp')", "unknown basis 'gp'; choose from tp"),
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
        ("te(x, z, k = 4)", r"tensor product te\(\) is not supported.*write t2\(x, z\)$"),
        ("ti(x, z)", r"write t2\(x, z\), which includes the main effects"),
        ("t2()", "needs a variable"),
        ("t2(x, x)", "one variable twice"),
        ("s(x, z, bs = 't2')", "unknown basis 't2'"),
        ("t2(x, g, bs = c('cr', 'fs'))", "unknown basis 'fs'"),
        ("t2(x, z, k = c(4, 5, 6))", "k must have one value, or one for each"),
        ("t2(x, z, w, d = c(2, 2))", "d must share out the 3 variables"),
        ("t2(x, z, d = c(2, 0))", "d must share out"),
        ("t2(x, z, w, d = c(2, 1), bs = 'ps')", "does not take several variables"),
        ("t2(x, z, full = 2)", "TRUE or FALSE"),
        *[(f"t2(x, z, {name} = 1)", f"'{name}' is not supported") for name in ("ord", "sp", "id")],
        ("s(x, full = TRUE)", "'full' is not supported"),
        ("s(x, z) + t2(x, z)", "written twice"),
        ("s(x, knots = c(0, 1))", 'only the basis "cc" takes knots'),
        ("t2(x, z, knots = list(z = c(0, 1)))", 'only the basis "cc" takes knots'),
        ("t2(x, z, bs = 'cc', knots = c(0, 1))", "name the variables"),
        ("s(x, bs = 'cc', knots = list(z = c(0, 1)))", "must name another of x"),
        ("s(x, bs = 'cc', knots = c(24, 0))", "numbers that rise"),
        ("s(x, bs = 'cc', knots = 24)", "two or more"),
        ("s(x, bs = 'cc', knots = c(0, max(x)))", r"must be numbers.*not max\(x\)"),
        ("s(x, bs = 'cc', knots = c(0, 1/0))", "finite"),
        ("s(g, bs = 'fs')", "needs a number and a factor"),
        ("s(x, xt = 'cr')", "xt is supported only"),
        ("s(x, g, bs = 'fs', xt = list(max.knots = 9))", "xt can only name"),
        ("s(x, z, g, bs = 'fs', xt = 'cr')", "several variables"),
    ],
)
def test_errors(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(f"y ~ {text}")
