"""An intercept inside a product, and a bar without parentheses, give R's columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from records import read_record
from samples import simulate

import mixedcaic as mc
from lmm.design import build_design
from lmm.fitted.update.formula import edit_formula
from lmm.formula import parse_formula

RECORDED = read_record("formulas")
DATA = pd.DataFrame(RECORDED["data"])


def assert_columns(formula, expected):
    design = build_design(formula, DATA)
    assert list(design.fixed_names) == expected["names"]
    assert_allclose(np.sin(np.arange(len(DATA)) + 1) @ design.X, expected["sum"], 1e-9, 1e-9)
    return design


@pytest.mark.filterwarnings("ignore::lmm.errors.CollinearityWarning")
@pytest.mark.parametrize("text", RECORDED["fixed"])
def test_the_columns_are_those_of_model_matrix(text):
    assert_columns(text, RECORDED["fixed"][text])


@pytest.mark.parametrize("text", RECORDED["mixed"])
def test_the_random_terms_are_those_of_lme4(text):
    expected = RECORDED["mixed"][text]
    design = assert_columns(text, expected["X"])
    assert [term.group for term in design.terms] == expected["groups"]
    assert [list(term.names) for term in design.terms] == expected["effects"]


@pytest.mark.parametrize("text", RECORDED["mixed"])
def test_other_bars_leave_the_fixed_part(text):
    for bars in (), parse_formula("y ~ (1 | h)").bars:
        edited = parse_formula(text).with_bars(bars)
        assert parse_formula(str(edited)) == edited
        assert_columns(str(edited), RECORDED["mixed"][text]["X"])


@pytest.mark.parametrize("case", RECORDED["updates"], ids=lambda case: case["old"] + case["edit"])
def test_update_gives_the_columns_of_r(case):
    assert_columns(edit_formula(parse_formula(case["old"]), case["edit"]), case["X"])


@pytest.mark.parametrize(
    ("old", "edit", "new"),
    [
        ("y ~ 1 | g", ". ~ . + x", "y ~ x + (1 | g)"),
        ("y ~ x | g", ". ~ . - (x | g)", "y ~ 1"),
        ("y ~ x", ". ~ 1 | g", "y ~ 1 | g"),
        ("y ~ 1 | h", ". ~ . + ((0 + f)/x | g)", "y ~ (1 | h) + (0 + f + f:x | g)"),
    ],
)
def test_update_of_bar_terms(old, edit, new):
    assert str(edit_formula(parse_formula(old), edit)) == new


@pytest.mark.parametrize("edit", [". ~ . + 1 | g", ". ~ . * x", ". ~ .:x * z"])
def test_update_refuses_a_slip(edit):
    with pytest.raises(mc.FormulaError, match=r"in parentheses|has none"):
        edit_formula(parse_formula("y ~ 1 | h"), edit)


@pytest.mark.parametrize("right", ["1*x", "x*1", "0:x", "-1*x", "(1)/x", "(0 + 1)*x", "1^2"])
def test_a_number_alone_is_no_operand(right):
    with pytest.raises(mc.FormulaError, match="for arithmetic write I"):
        parse_formula(f"y ~ {right}")


@pytest.mark.parametrize("right", ["x + 1|g", "0 + x|g", "1|g + x", "1|g + 1|h", "(1|h) + x||g"])
def test_a_bar_beside_a_sum_needs_parentheses(right):
    with pytest.raises(mc.FormulaError, match="put each bar term in parentheses"):
        parse_formula(f"y ~ {right}")


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("y ~ 1 | a", "y ~ (1 | a)"),
        ("y ~ x | a", "y ~ (x | a)"),
        ("y ~ (f + 0)/x + (1 | a)", "y ~ 0 + f + f:x + (1 | a)"),
        ("y ~ x + z + ((0 + x) * z | a)", "y ~ x + z + (0 + x + z + x:z | a)"),
    ],
)
def test_a_search_does_not_depend_on_the_spelling(short, long):
    data = simulate().assign(f=lambda frame: frame.c.map("pqr".__getitem__))
    one, two = (
        mc.step_caic(mc.fit_lmer(text, data), direction="both", group_candidates="b").history
        for text in (short, long)
    )
    pd.testing.assert_frame_equal(one[["move", "caic"]], two[["move", "caic"]])
