"""Searches that meet singular fits and parameters that cannot be identified."""

import numpy as np
import pandas as pd
import pytest
from untidy import fan, two_arms

import mixedcaic as mc


@pytest.mark.parametrize("seed", range(6))
def test_a_slope_that_is_perfectly_correlated_with_a_weak_intercept_is_found(seed):
    rng, g = np.random.default_rng(seed), np.arange(15).repeat(12)
    data = pd.DataFrame({"g": g, "f": np.tile(["a", "b"], 90), "x": np.tile([0.0, 1], 90)})
    data["y"] = rng.normal(size=15)[g] * (0.1 + 2 * data.x) + rng.normal(size=180)
    start = mc.fit_lmer("y ~ f + (1 | g)", data)
    result = mc.step_caic(start, direction="forward", slope_candidates=["f"])
    assert result.model.formula == "y ~ f + (1 + f | g)"
    assert result.caic == pytest.approx(result.model.caic().caic)
    assert result.caic < mc.fit_lmer("y ~ f + (0 + x | g)", data).caic().caic + 4


def test_the_search_stands_at_the_term_as_written_and_records_its_rank():
    result = mc.step_caic(mc.fit_lmer("y ~ x + (x | g)", fan()))
    assert result.model.formula == "y ~ x + (x | g)"
    assert result.history.reduced_formula[0] == "y ~ x + rr(1 + x | g, d = 1)"


def test_under_the_papers_rule_it_drops_the_correlation_instead():
    result = mc.step_caic(mc.fit_lmer("y ~ x + (x | g)", fan()), boundary="drop")
    assert result.model.formula == "y ~ x + (1 | g) + (0 + x | g)"
    assert "fits worse" in result.history.notices[0]


def test_a_written_limit_stays_while_other_terms_move():
    data = fan().assign(z=np.cos(np.arange(180.0) ** 2))
    result = mc.step_caic(mc.fit_lmer("y ~ x + z + rr(x | g, d = 1)", data))
    assert result.model.formula == "y ~ x + rr(1 + x | g, d = 1)"


def test_a_slope_that_cannot_be_identified_is_not_offered():
    start = mc.fit_lmer("y ~ arm + (1 | g)", two_arms(1))
    result = mc.step_caic(start, direction="forward", slope_candidates=["arm"])
    assert (result.model.formula, result.caic) == (start.formula, start.caic().caic)
    (reason,) = result.history.failure.dropna()
    assert reason.startswith("not offered, since the design cannot tell apart")
    assert "armb" in reason


@pytest.mark.parametrize("seed", range(4))
def test_a_search_ends_where_that_of_the_identified_spelling_does(seed):
    data = two_arms(seed)
    with pytest.warns(mc.IdentifiabilityWarning):
        start = mc.fit_lmer("y ~ arm + (0 + arm | g)", data)
    same = mc.step_caic(mc.fit_lmer("y ~ arm + (0 + arm || g)", data))
    assert mc.step_caic(start).caic == pytest.approx(same.caic)
    assert "y ~ arm + (1 | g)" in set(same.history.formula)
