"""Terms written `rr(x | g, d = 1)`: reading and editing them, and their fits against glmmTMB."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from records import read_record

import mixedcaic as mc
from lmm.fitted.update.formula import edit_formula
from lmm.formula import Bar, Name, parse_formula

FITS = read_record("formulas")["reduced_rank"]
SLEEP = mc.load_dataset("sleepstudy")
RANK_ONE = "Reaction ~ Days + rr(Days | Subject, d = 1)"


@pytest.mark.parametrize(
    ("text", "rank"),
    [("rr(x|g, d=1)", 1), ("rr(1 + x | g, 1)", 1), ("(rr(x|g, d = 1L))", 1), ("rr(x|g)", 2)],
)
def test_reading_and_printing(text, rank):
    formula = parse_formula(f"y ~ z + {text}")
    assert formula.bars == (Bar(Name("g"), ((Name("x"),),), rank=rank),)
    assert str(formula.with_bars(formula.bars)) == f"y ~ z + rr(1 + x | g, d = {rank})"
    assert str(formula.with_bars([])) == "y ~ z"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *[(f"rr(x|g, d = {d})", "the rank d must be 1, 2") for d in (0, -1, 1.5, "k", "Inf")],
        *[(f"rr({a})", "one bar and its rank") for a in ("", "x", "x|g, k=1", "x|g, 1, 2")],
        ("rr(x||g, d = 1)", r"write \| for \|\|"),
        ("rr(0|g)", "no effects"),
        ("z * rr(x|g)", "can only be added"),
        ("(rr(x|g) | h)", "cannot be a random effect"),
    ],
)
def test_errors(text, message):
    with pytest.raises(mc.FormulaError, match=message):
        parse_formula(f"y ~ {text}")


def test_the_rank_cannot_exceed_the_effects():
    with pytest.raises(mc.FormulaError, match=r"d = 2\) cannot exceed its number of effects, 1"):
        mc.fit_lmer("Reaction ~ rr(1 | Subject)", SLEEP)


def test_update_adds_and_removes_a_term_of_its_own_rank():
    plain = parse_formula("y ~ x + (1 | h)")
    added = edit_formula(plain, ". ~ . + rr(x | g, d = 1)")
    assert str(added) == "y ~ x + (1 | h) + rr(1 + x | g, d = 1)"
    assert edit_formula(added, ". ~ . - rr(1 + x | g, 1)") == plain
    for other in "(x | g)", "rr(x | g, d = 2)":
        with pytest.raises(mc.FormulaError, match="cannot remove"):
            edit_formula(added, f". ~ . - {other}")


@pytest.mark.parametrize("re_form", ["rr(Days | Subject, d = 1)", "~(Days | Subject)", "Subject"])
def test_re_form_names_the_term(re_form):
    model = mc.fit_lmer(f"{RANK_ONE} + (1 | Days)", SLEEP)
    effects = model.ranef["Subject"].loc[SLEEP.Subject.astype(str)].to_numpy()
    expected = (model.X * (model.fixef.to_numpy() + effects)).sum(axis=1)
    assert_allclose(model.predict(SLEEP, re_form=re_form), expected)


def test_a_column_may_be_called_rr():
    data = SLEEP.rename(columns={"Days": "rr"})
    model = mc.fit_lmer("Reaction ~ rr + rr(rr | Subject, d = 1)", data, reml=False)
    assert model.criterion == pytest.approx(FITS[0]["deviance"], abs=1e-6)


@pytest.mark.parametrize("expected", FITS, ids=lambda fit: fit["formula"])
def test_the_fit_is_that_of_glmmtmb(expected, backend):
    data = mc.load_dataset(expected["dataset"])
    model = mc.fit_glmer(expected["formula"], data, family=expected["family"], backend=backend)
    assert (model.converged, model.singular) == (True, False)
    assert model.criterion == pytest.approx(expected["deviance"], abs=1e-6)
    assert_allclose(model.fixef, expected["fixef"], rtol=1e-4)
    (covariance,) = model._fit.covariances()
    assert_allclose(np.ravel(covariance), expected["covariance"], rtol=1e-4)


@pytest.mark.parametrize("expected", FITS, ids=lambda fit: fit["formula"])
def test_the_aic_counts_only_the_parameters_of_that_rank(expected):
    data = mc.load_dataset(expected["dataset"])
    model = mc.fit_glmer(expected["formula"], data, family=expected["family"])
    assert model.aic - model.criterion == pytest.approx(2 * expected["parameters"])
