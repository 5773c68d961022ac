"""Checks by simulation, against exact distributions and responses whose fault is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mixedcaic as mc

CBPP = mc.load_dataset("cbpp")
GROUPS = np.arange(20).repeat(8)


def counts(rng, draw, **options):
    y = draw(np.exp(1 + 0.5 * rng.normal(size=20))[GROUPS])
    return mc.fit_glmer("y ~ (1|g)", {"y": y, "g": GROUPS}, **{"family": "poisson", **options})


def test_a_linear_models_quantile_residuals_are_normal_probabilities():
    sleep = mc.load_dataset("sleepstudy")
    model = mc.fit_lmer("Reaction ~ Days + (1|Subject)", sleep, weights=1.0 * (sleep.index > 0))
    spread = np.sqrt(model.varcorr.vcov.sum())
    for re_form, sd in (None, model.sigma), (False, spread):
        found = mc.quantile_residuals(model, re_form=re_form, nsim=10_000, seed=1)
        expected = stats.norm.cdf(sleep.Reaction, model.predict(re_form=re_form), sd)
        assert_allclose(found, [np.nan, *expected[1:]], atol=0.02)


def test_successes_fall_within_the_step_of_their_distribution():
    model = mc.fit_glmer("incidence / size ~ (1|herd)", CBPP, family="binomial", weights="size")
    found = mc.quantile_residuals(model, nsim=10_000, seed=1)
    low, high = (stats.binom.cdf(CBPP.incidence - k, CBPP["size"], model.fitted) for k in (1, 0))
    assert found.between(low - 0.02, high + 0.02).all()
    assert stats.kstest(((found - low) / (high - low))[high - low > 0.2], "uniform").pvalue > 0.01


def test_a_right_model_has_uniform_p_values():
    rng = np.random.default_rng(1)
    p = [mc.check_counts(counts(rng, rng.poisson), nsim=59, seed=k, n_jobs=1).p for k in range(80)]
    assert_allclose(np.mean(p, axis=0), 0.52, atol=0.1)
    assert (np.mean(np.less(p, 0.11), axis=0) < 0.2).all()


def test_too_many_zeros_and_too_little_spread_are_found():
    rng = np.random.default_rng(2)
    inflated = counts(rng, lambda mu: rng.poisson(2 * mu) * (rng.random(mu.size) > 0.2))
    table = mc.check_counts(inflated, nsim=199, seed=1)
    assert (table.observed > table.upper).all()
    assert table.p.tolist() == [0.01, 0.01]
    mu, y = inflated.fitted, inflated.fitted + inflated.residuals("response")
    assert table.observed["dispersion"] == pytest.approx(np.mean((y - mu) ** 2 / mu))
    assert table.observed["zeros"] == pytest.approx(np.sum((y < 0.5) - np.exp(-mu)), abs=0.005)
    assert (mc.check_counts(inflated.update(ziformula="~ 1"), nsim=99, seed=1).p > 0.05).all()
    even = mc.check_counts(counts(rng, lambda mu: rng.binomial(2, 0.5) + np.rint(mu)), seed=1)
    assert even.observed["dispersion"] < even.lower["dispersion"]


def test_the_expected_zeros_allow_for_trials_inflation_and_rows_without_weight():
    size = CBPP["size"].mask(CBPP.index == 3, 0)
    shares = mc.fit_glmer("incidence / size ~ (1|herd)", CBPP, family="binomial", weights=size)
    excess = (CBPP.incidence == 0) - stats.binom.pmf(0, size, shares.fitted)
    found = mc.check_counts(shares, nsim=40, seed=1).observed["zeros"]
    assert found == pytest.approx(excess[size > 0].sum(), abs=0.005)

    inflated = mc.fit_glmer("incidence ~ (1|herd)", CBPP, family="poisson", ziformula="~ 1")
    zero, mu = special.expit(inflated.predict(type="zlink")), np.exp(inflated.predict())
    excess = (CBPP.incidence == 0) - zero - (1 - zero) * np.exp(-mu)
    found = mc.check_counts(inflated, nsim=40, seed=1).observed["zeros"]
    assert found == pytest.approx(excess.sum(), abs=0.005)


def test_less_than_one_zero_is_no_evidence():
    low_group = counts(np.random.default_rng(4), lambda mu: np.where(GROUPS, 20 + GROUPS % 3, 2))
    hurdle = mc.fit_glmer("incidence ~ 1", CBPP, family="truncated_poisson", ziformula="~ 1")
    for model in low_group, hurdle:
        zeros = mc.check_counts(model, nsim=40, seed=1).loc["zeros"]
        assert -1 < zeros.observed <= 0
        assert zeros.p == 1


def test_one_unlikely_zero_is_evidence():
    y = np.append(0, np.random.default_rng(0).poisson(9, 99).clip(1))
    chance = 1 - (1 - np.exp(-y.mean())) ** 100
    zeros = mc.check_counts(mc.fit_glmer("y ~ 1", {"y": y}), nsim=200, seed=1).loc["zeros"]
    assert zeros.p == pytest.approx(2 * chance, abs=0.03)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "truncated_poisson"])
def test_a_replicate_of_nothing_but_zeros_is_left_out(family):
    y = np.append([5, 6, 9], np.zeros(57))
    model = mc.fit_glmer("y ~ 1", {"y": y}, family=family, ziformula="~ 1")
    with pytest.warns(mc.ConvergenceWarning, match="other replicates"):
        assert mc.check_counts(model, nsim=100, seed=1).p.notna().all()


def test_threads_change_no_digit_and_truncated_counts_have_no_zeros():
    rng = np.random.default_rng(3)
    model = counts(rng, lambda mu: 1 + rng.poisson(mu), family="truncated_poisson")
    one, two = (mc.check_counts(model, nsim=40, seed=1, n_jobs=k) for k in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert list(one.index) == ["dispersion"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("size ~ (1|herd)", {"family": "gamma"}, "only for counts"),
        ("I(incidence > 0) ~ (1|herd)", {"family": "binomial"}, "only for counts"),
        ("incidence ~ (1|herd)", {"family": "poisson", "weights": "size"}, "repeat the rows"),
    ],
)
def test_what_cannot_be_checked_is_refused(formula, options, message):
    with pytest.raises(mc.OptionError, match=message):
        mc.check_counts(mc.fit_glmer(formula, CBPP, **options))
