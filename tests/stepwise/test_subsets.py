"""Interactions as candidates, and the search of every subset."""

import numpy as np
import pandas as pd
import pytest

import mixedcaic as mc


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    g, (a, b, c, e) = np.arange(15).repeat(8), rng.normal(size=(4, 120))
    y = a * b + rng.normal(size=15)[g] * (1 + c) + e
    return pd.DataFrame({"y": y, "a": a, "b": b, "c": c, "g": g})


def fixed_parts(result):
    terms = (formula[4:].split(" + ") for formula in result.history.formula)
    return sorted("+".join(sorted(t for t in each if t.isalpha() or ":" in t)) for each in terms)


@pytest.mark.parametrize("text", ["a:b", "a * b"])
def test_an_interaction_enters_with_margins_that_would_not_alone(data, text):
    start = mc.fit_lmer("y ~ (1|g)", data)
    result = mc.step_caic(start, direction="forward", fixed_candidates=text)
    assert list(result.history.move) == ["start", "add a", "add b", "add a * b"]
    assert result.caic == pytest.approx(mc.fit_lmer("y ~ a * b + (1|g)", data).caic().caic)


def test_a_column_s_own_name_is_no_interaction(data):
    start = mc.fit_lmer("y ~ 1", data.assign(**{"a:b": (data.a * data.b).round()}))
    result = mc.step_caic(start, direction="forward", fixed_candidates="a:b", max_steps=1)
    assert result.model.formula == "y ~ `a:b`"


def test_an_interaction_becomes_a_slope_after_its_margins(data):
    start = mc.fit_lmer("y ~ a * b + (a + b || g)", data)
    options = {"slope_candidates": "a:b", "max_slopes": 3, "keep": "a:b + (a + b || g)"}
    moves = mc.step_caic(start, direction="all", **options).history.move
    assert "add (0 + a:b | g)" in set(moves)


@pytest.mark.parametrize(("text", "message"), [("a:a", "twice"), ("a:y", "response"), ("a*", "''")])
def test_a_faulty_interaction_is_refused(data, text, message):
    with pytest.raises(mc.MixedCaicError, match=f"fixed_candidates: .*{message}"):
        mc.step_caic(mc.fit_lmer("y ~ 1", data), direction="forward", fixed_candidates=text)


def test_all_has_each_subset_that_keeps_its_margins_once(data):
    result = mc.step_caic(mc.fit_lmer("y ~ a", data), direction="all", fixed_candidates="a*b")
    assert fixed_parts(result) == ["", "a", "a+a:b+b", "a+b", "b"]
    three = mc.step_caic(mc.fit_lmer("y ~ a * b * c", data), direction="all")
    assert len(three.history) == 19  # the hierarchical models of three factors


def test_all_scores_as_fresh_fits_do_and_is_ready_for_averaging(data):
    start = mc.fit_lmer("y ~ a * b + c + (c|g)", data)
    result = mc.step_caic(start, direction="all", keep="a:b")
    fresh = [mc.fit_lmer(formula, data) for formula in result.history.formula]
    assert len(fresh) == 7  # with or without c and (1|g), and three kinds of slope
    table = mc.compare(fresh)
    np.testing.assert_allclose(result.history.caic, table.caic.sort_index(), atol=1e-4)
    weights = mc.model_average(result.best_models, "akaike").weights
    np.testing.assert_allclose(weights, table.weight, atol=1e-4)
    assert len(mc.step_caic(start, direction="all", keep="a:b", n_best=2).best_models) == 2


@pytest.mark.filterwarnings("ignore::lmm.errors.CollinearityWarning")
def test_one_fit_in_several_spellings_is_averaged_once(data):
    start = mc.fit_lmer("y ~ c", data.assign(twice=2 * data.c))
    result = mc.step_caic(start, direction="all", fixed_candidates="twice", keep="c", bs_type="cr")
    linear = [model.formula for model in result.best_models if "s(" not in model.formula]
    assert "y ~ c + twice" in set(result.history.formula)
    assert linear == ["y ~ c"]


def test_all_refuses_more_than_its_limit(data):
    start = mc.fit_lmer("y ~ a + b + c", data)
    assert len(mc.step_caic(start, direction="all", max_models=8).history) == 8
    with pytest.raises(mc.OptionError, match="more than 7 models"):
        mc.step_caic(start, direction="all", max_models=7)
