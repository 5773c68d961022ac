"""Beside `cbind`, weights count rows and need not be whole."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from records import read_record
from samples import simulate
from scipy import special, stats

import mixedcaic as mc
from glmm.families.binomial import Binomial
from lmm.engine.family import Given

RECORDED = read_record("formulas")["weighted"]
CBPP = mc.load_dataset("cbpp").assign(w=RECORDED["w"])
PERIODS = "cbind(incidence, size - incidence) ~ period"
HERDS = f"{PERIODS} + (1 | herd)"


def fit(formula, data=CBPP, weights="w"):
    return mc.fit_glmer(formula, data, family="binomial", weights=weights)


def test_an_intercept_is_the_logit_of_the_weighted_share():
    data = pd.DataFrame({"k": [1, 3, 2, 4, 0, 2], "w": [0.9, 1.1, 1.3, 0.7, 1.0, 1.2]})
    expected = special.logit(data.w @ data.k / (5 * data.w.sum()))
    assert fit("cbind(k, 5 - k) ~ 1", data).fixef.iloc[0] == pytest.approx(expected)


@pytest.mark.parametrize(("formula", "peer"), [(PERIODS, "glm"), (HERDS, "glmer")])
def test_the_fit_is_that_of_r(formula, peer):
    model, expected = fit(formula), RECORDED[peer]
    assert [model.loglik, model.aic] == pytest.approx([expected["loglik"], expected["aic"]])
    assert_allclose(model.fixef, expected["fixef"], atol=1e-5)
    assert_allclose(np.sqrt(np.diag(model.vcov)), expected["se"], rtol=1e-4)
    for kind in "pearson", "deviance":
        assert_allclose(model.residuals(kind), expected[kind], atol=1e-5)
    assert f"{expected['aic']:.1f}" in str(model.summary())


def test_the_conditional_loglik_is_the_weighted_sum():
    model = fit(HERDS)
    expected = CBPP.w @ stats.binom.logpmf(CBPP.incidence, CBPP["size"], model.fitted)
    assert model.caic(seed=1, n_boot=5).loglik == pytest.approx(expected)


@pytest.mark.parametrize("weight", [1.0, 1.4, 2.5, 7.9])
def test_a_drawn_share_has_the_moments_that_the_likelihood_gives_it(weight):
    n, mu = 400_000, 0.3
    eta, weights = np.full(n, special.logit(mu)), np.full(n, weight)
    y = Binomial().draw(np.random.default_rng(1), Given(eta), weights)
    assert [y.mean(), y.var()] == pytest.approx([mu, mu * (1 - mu) / weight], rel=0.01)


def test_the_bootstrap_is_continuous_at_whole_weights():
    below, whole, above = (
        fit(HERDS, CBPP.assign(w=w)).caic(seed=1, n_boot=200) for w in (1.999, 2, 2.001)
    )
    for near in below, above:
        assert near.df == pytest.approx(whole.df, abs=3 * np.hypot(near.df_se, whole.df_se))


def test_a_row_worth_less_than_one_trial_has_no_bootstrap():
    data = simulate().assign(w=lambda frame: np.where(frame.x > 0, 1, 0.5))
    model = fit("cbind(binary, 1 - binary) ~ x + (1 | a)", data)
    with pytest.raises(mc.OptionError, match=r"is 0\.5, which is less than one trial"):
        model.caic("bootstrap")
    with pytest.raises(mc.OptionError, match="less than one trial"):
        model.confint(method="bootstrap", n_boot=100)
    with pytest.raises(mc.OptionError, match="does not apply"):
        model.caic("steinian")


def test_half_of_two_trials_is_not_a_binary_response():
    data = simulate().assign(w=0.5, k=lambda frame: np.minimum(frame.successes, 2))
    assert fit("cbind(k, 2 - k) ~ (1 | a)", data).caic(seed=1, n_boot=5).method == "bootstrap"


def test_single_trials_of_small_weight_are_still_binary():
    data = simulate().assign(w=0.7, row=range(150))
    with pytest.raises(mc.DataError, match="a level for every row"):
        fit("cbind(binary, 1 - binary) ~ (1 | row)", data)


def test_simulated_rows_keep_their_trials():
    with pytest.warns(mc.MixedCaicWarning, match="each row gets a single draw"):
        draws = fit(HERDS).simulate(seed=1)["sim_1"]
    assert draws.sum(axis=1).tolist() == CBPP["size"].tolist()
    assert draws.equals(draws.round())


def test_models_are_compared_only_on_the_same_observations():
    plain = fit(PERIODS)
    assert len(mc.compare(plain, fit(HERDS), seed=1, n_boot=5)) == 2
    doubled = CBPP.assign(incidence=2 * CBPP.incidence, size=2 * CBPP["size"], w=CBPP.w / 2)
    for other in fit(PERIODS, weights=None), fit(PERIODS, doubled):
        with pytest.raises(mc.DataError, match="weights differ"):
            mc.compare(plain, other)
