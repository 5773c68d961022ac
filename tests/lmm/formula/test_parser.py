import random

import pytest

from lmm.errors import FormulaError
from lmm.formula import Name, columns_in, parse_expression, parse_formula


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("log( x+1 ,base=2 )", "log(x + 1, base = 2)"),
        ("a ** -b", "a^-b"),
        ("100000 + 0.00001 + 1.50 + 2L + .5 + 1e-3", "1e+05 + 1e-05 + 1.5 + 2 + 0.5 + 0.001"),
        ("f('it\\'s', \"a\\\"b\")", 'f("it\'s", "a\\"b")'),
        ("`x` + `a b` + `if`", "x + `a b` + `if`"),
        ("x + # a comment\n z", "x + z"),
        ("splines::ns(c.age, 2)[,1]", "splines::ns(c.age, 2)[, 1]"),
    ],
)
def test_prints_as_r_does(text, printed):
    assert str(parse_expression(text)) == printed
    assert parse_expression(printed) == parse_expression(text)


@pytest.mark.parametrize(
    "name", ["a b", "a`b", "a\\b", "it's", 'a"b', "TRUE", "Inf", "2x", "_x", "größe", "a\nb", "x|g"]
)
def test_any_column_name_survives_printing(name):
    assert parse_expression(str(Name(name))) == Name(name)


def test_columns_exclude_functions_keywords_and_strings():
    assert list(columns_in(parse_expression("f(a, ref = 'b', TRUE) + c.d"))) == ["a", "c.d"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ x +", "after 'y ~ x \\+'.*found the end"),
        ("y ~ x z", "expected an operator but found 'z'"),
        ("y ~ log(x", "expected ',' or '\\)'"),
        ("y ~ `x", "never closed"),
        ("y ~ d$x", "name a column by itself"),
        ("y ~ {x}", "found '{'"),
        ("y ~ f('\\q')", "unknown escape"),
        ("y ~ " + "(" * 100 + "x" + ")" * 100, "nested more than 60"),
        ("y ~ " + "-" * 5000 + "x", "nested more than 60"),
        ("y ~ I(" + "(" * 20 + "x" + "^2*2+1)" * 20 + ")", "nested more than 60"),
        ("y ~ x" + " + x" * 20_000, "the limit is 50,000"),
    ],
    ids=lambda value: value[:30],
)
def test_unreadable_text(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(text)


def test_arbitrary_text_gives_a_formula_or_our_error():
    pieces = [*"xyzg01()()++-*/:^|~,=[]`'\"\\. é²#%", "||", "%in%", "offset(", "f(", "1e", "::"]
    rng = random.Random(1)
    for _ in range(5000):
        text = rng.choice(["", "y ~ "]) + "".join(rng.choices(pieces, k=rng.randint(0, 8)))
        try:
            formula = parse_formula(text)
        except FormulaError:
            continue
        assert parse_formula(str(formula.with_bars(formula.bars))) == formula
