"""The conditional bootstrap."""

import numpy as np
import pytest
from samples import simulate
from scipy import special, stats

import mixedcaic as mc

DATA = simulate()


@pytest.fixture(scope="module")
def model():
    return mc.fit_glmer("share ~ x + (1|a)", DATA, family="binomial", weights="trials")


def test_several_trials_get_the_bootstrap(model):
    assert model.caic(n_boot=20, seed=1).method == "bootstrap"
    with pytest.raises(mc.OptionError, match="use 'local' or 'bootstrap'"):
        model.caic("steinian")


def test_the_seed_alone_decides_the_result(model):
    results = {model.caic(n_boot=40, seed=7, n_jobs=n_jobs).df for n_jobs in (1, 2, 3)}
    assert len(results) == 1
    assert model.caic(n_boot=40, seed=8).df not in results


def plain_covariance(model, draw, natural, totals=lambda y: y):
    """Efron's estimator as he wrote it, from the public refit."""
    draws = [draw() for _ in range(1000)]
    estimates = np.array([natural(model.refit(y).fitted) for y in draws])
    responses = np.array([totals(y) for y in draws])
    products = ((estimates - estimates.mean(0)) * (responses - responses.mean(0))).sum(axis=1)
    return products.sum() / (len(draws) - 1), stats.sem(products)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_the_estimate_agrees_with_the_plain_covariance_and_is_sharper(family):
    rng, w = np.random.default_rng(0), DATA.trials.to_numpy()
    response = {"gaussian": "y", "poisson": "count", "binomial": "share"}[family]
    weights = None if family == "poisson" else w
    model = mc.fit_glmer(f"{response} ~ x + (1|a) + (1|b)", DATA, family=family, weights=weights)
    mu, sigma = model.fitted.to_numpy(), model.sigma
    recipe = {
        "gaussian": (lambda: rng.normal(mu, sigma / np.sqrt(w)), lambda m: w * m / sigma**2),
        "poisson": (lambda: rng.poisson(mu), np.log),
        "binomial": (lambda: rng.binomial(w, mu) / w, special.logit, lambda y: w * y),
    }
    expected, error = plain_covariance(model, *recipe[family])
    result = model.caic("bootstrap", n_boot=1000, seed=1)
    assert 0 < result.df_se < error / 2
    assert result.df - (family == "gaussian") == pytest.approx(expected, abs=3.5 * error)


def test_the_standard_error_matches_the_spread_over_seeds(model):
    results = [model.caic(n_boot=50, seed=seed) for seed in range(40)]
    spread = np.std([result.df for result in results], ddof=1)
    assert np.mean([result.df_se for result in results]) == pytest.approx(spread, rel=0.35)


def test_a_few_replicates_without_an_optimum_are_left_out_with_a_notice():
    formula = "cbind(incidence, size - incidence) ~ period + (1|herd)"
    cbpp = mc.fit_glmer(formula, mc.load_dataset("cbpp"), family="binomial")
    with pytest.warns(
        mc.ConvergenceWarning, match=r"other replicates: \d of 500 .*period4 separate"
    ):
        result = cbpp.caic(seed=8)
    assert 4 < result.df < 4 + 15


def test_many_replicates_that_fail_without_separation_are_an_error(monkeypatch):
    model = mc.fit_glmer("binary ~ x + (1|a)", DATA, family="binomial")
    monkeypatch.setattr("glmm.diagnosis.diagnose", lambda *_: "it is lost")
    with pytest.raises(mc.ConvergenceError, match=r"30 of 30 refits.*replicate.*it is lost"):
        model.caic("bootstrap", n_boot=30, seed=1)


def test_a_bad_seed_is_refused_even_where_none_is_needed():
    with pytest.raises(mc.OptionError, match="seed must be a whole number"):
        mc.fit_lmer("y ~ (1|a)", DATA).caic(seed="1")
