"""The spellings of covariance structures."""

import pytest

from lmm.errors import FormulaError
from lmm.formula import parse_formula


def bar(text):
    (only,) = parse_formula(f"y ~ x + {text}").bars
    return only


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("us(x | g)", "(1 + x | g)"),
        ("diag(x | g)", "(1 + x || g)"),
        ("diag(x | g, hom = FALSE)", "(1 + x || g)"),
        ("cs(x | g, rho = 0)", "(1 + x || g)"),
        ("homdiag(x | g)", "diag(1 + x | g, hom = TRUE)"),
        ("ar1(0 + f | g, rho = 0)", "diag(0 + f | g, hom = TRUE)"),
        ("cs(f - 1 | g, hom = F)", "cs(0 + f | g)"),
        ("(homcs(0 + f | a/b))", "cs(0 + f | a/b, hom = TRUE)"),
        ("ar1(f + 0 | g, hom = TRUE)", "ar1(0 + f | g)"),
        ("hetar1(0 + f | g)", "ar1(0 + f | g, hom = FALSE)"),
        ("ar1(0+f|g, at=c(1,2,5), rho=-1)", "ar1(0 + f | g, rho = -1, at = c(1, 2, 5))"),
        (f"cs(0 + f | g, rho = {-1 / 3})", f"cs(0 + f | g, rho = {-1 / 3})"),
    ],
)
def test_spellings_of_one_term_are_equal_and_print_alike(written, printed):
    assert str(bar(written)) == printed
    assert bar(written) == bar(printed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("toep(0 + f | g)", "not supported for random terms; choose from us"),
        ("ou(t + 0 | g)", "not supported for random terms"),
        ("exp(place + 0 | g)", "not supported for random terms"),
        ("cs(x || g)", "one single bar"),
        ("cs(hom = TRUE, x | g)", "one single bar"),
        ("us(x | g, hom = TRUE)", "us takes nothing"),
        ("cs(x | g, TRUE)", "only hom, rho, each once and by name"),
        ("hetar1(x | g, hom = TRUE)", "only rho, at"),
        ("cs(x | g, hom = 1)", "hom must be TRUE or FALSE"),
        ("cs(x | g, rho = 2)", "rho must be a number from -1 to 1"),
        ("ar1(x | g, at = c(2, 1))", "increasing whole numbers"),
        ("ar1(x | g, at = c(1, 1.5))", "increasing whole numbers"),
        ("z:ar1(x | g)", "can only be added"),
        ("cs(ar1(x | h) | g)", "cannot be a random effect"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(FormulaError, match=message):
        bar(text)


def test_columns_and_arithmetic_keep_these_names():
    formula = parse_formula("y ~ cs + exp(a | b) + (diag | ar1)")
    assert [str(term[0]) for term in formula.fixed] == ["cs", "exp(a | b)"]
    assert formula.bars[0].covariance is None
