"""The families and links beyond the paper's, against glmmTMB and scipy's densities."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from records import read_record
from samples import simulate
from scipy import special, stats

import mixedcaic as mc

RECORDED = read_record("families")["models"]
DATA = simulate().assign(positive=lambda d: np.exp(d.y / 2), spread=lambda d: d["count"] * d.trials)

# The response, and the distribution of weights * y given mu, the weights and the dispersion.
KINDS = {
    ("negative_binomial", "log"): ("spread", lambda mu, _, k: stats.nbinom(k, k / (k + mu))),
    ("gamma", "log"): ("positive", lambda mu, _, s: stats.gamma(s**-2, scale=mu * s**2)),
    ("binomial", "probit"): ("share", lambda mu, n, _: stats.binom(n, mu)),
    ("binomial", "cloglog"): ("share", lambda mu, n, _: stats.binom(n, mu)),
}
every_kind = pytest.mark.parametrize(("family", "link"), KINDS)


@cache
def recorded_fit(name, backend):
    r = RECORDED[name]
    options = {key: r.get(key) for key in ("family", "link", "weights")}
    return mc.fit_glmer(r["formula"], mc.load_dataset(r["data"]), backend=backend, **options)


def fit(family, link, right="x + (1|a) + (1|b)", data=DATA):
    weights = "trials" if family == "binomial" else None
    formula = f"{KINDS[family, link][0]} ~ {right}"
    return mc.fit_glmer(formula, data, family=family, link=link, weights=weights)


@pytest.mark.parametrize("name", RECORDED)
def test_the_fit_equals_glmmtmbs(name, backend):
    model, r = recorded_fit(name, backend), RECORDED[name]
    assert (model.converged, model.singular) == (True, False)
    assert (model.loglik, model.aic) == pytest.approx((r["loglik"], r["aic"]), abs=1e-5)
    assert model._fit.dispersion == pytest.approx(r["dispersion"], rel=1e-5)
    assert list(model.fixef.index) == list(r["fixef"])
    assert_allclose((model.fixef - list(r["fixef"].values())) / r["se"], 0, atol=1e-4)
    assert_allclose(model.fitted.iloc[r["rows"]], r["fitted"], rtol=1e-5)
    deviations = model.varcorr[model.varcorr.var2.isna()].groupby("group").sdcor
    for group in r["deviations"]:
        assert_allclose(deviations.get_group(group), r["deviations"][group], rtol=1e-5)
    if r["deviations"]:  # a GLM has R's glm convention, the expected information
        assert_allclose(np.sqrt(np.diag(model.vcov)), r["se"], rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "link", "natural"),
    [
        ("negative_binomial", "log", lambda mu, k: np.log(mu / (mu + k))),
        ("gamma", "log", lambda mu, sigma: -1 / (mu * sigma**2)),
        ("binomial", "probit", lambda mu, _: special.logit(mu)),
        ("binomial", "cloglog", lambda mu, _: special.logit(mu)),
    ],
)
def test_the_bootstrap_is_the_covariance_with_the_natural_parameter(family, link, natural):
    model, rng = fit(family, link), np.random.default_rng(1)
    w, dispersion = model._fit.problem.observed.weights, model._fit.dispersion
    distribution = KINDS[family, link][1](model.fitted.to_numpy(), w.astype(int), dispersion)
    draws = distribution.rvs((400, len(w)), random_state=rng)
    estimates = np.array([natural(model.refit(y / w).fitted, dispersion) for y in draws])
    products = ((estimates - estimates.mean(0)) * (draws - distribution.mean())).sum(axis=1)
    result = model.caic(seed=1, progress=False)
    assert result.method == "bootstrap"
    error = np.hypot(stats.sem(products), result.df_se)
    assert result.df - (family != "binomial") == pytest.approx(products.mean(), abs=3.5 * error)


@pytest.mark.parametrize("right", ["x", "x + (1|a)"])
def test_counts_without_overdispersion_give_the_poisson_fit(right):
    data = DATA.assign(spread=np.random.default_rng(0).binomial(6, special.expit(DATA.a / 3 - 2)))
    data["x"] = data.a if right == "x" else data.x
    model, poisson = (
        fit("negative_binomial", "log", right, data),
        mc.fit_glmer(f"spread ~ {right}", data),
    )
    assert model.converged
    assert model.criterion == pytest.approx(poisson.criterion, abs=1e-5)
    assert_allclose(model.vcov, poisson.vcov, rtol=1e-3)
    assert "no more than Poisson" in str(model)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_separation_is_recognised_under_any_link(link):
    with pytest.warns(mc.ConvergenceWarning, match="separate"):
        mc.fit_glmer("I(x > 0) ~ x + (1|a)", DATA, family="binomial", link=link)


@every_kind
@pytest.mark.filterwarnings("ignore:the search chose on margins within the errors")
def test_a_search_and_a_pickle_keep_the_family(family, link):
    found = mc.step_caic(fit(family, link, "x + (1|a) + (1|c)"), n_boot=20, seed=1).model
    loaded = pickle.loads(pickle.dumps(found))
    assert (loaded.family, loaded.link, str(loaded)) == (family, link, str(found))


def test_what_these_families_cannot_do_is_refused():
    with pytest.raises(mc.DataError, match="value 0, but a gamma model needs positive"):
        mc.fit_glmer("count ~ x", DATA, family="Gamma")
    with pytest.raises(mc.OptionError, match=r"takes the link 'log' or .*, not 'logit'"):
        mc.fit_glmer("positive ~ x", DATA, family="gamma", link="logit")
    with pytest.raises(mc.OptionError, match="repeat the rows"):
        mc.fit_glmer("spread ~ x + (1|a)", DATA, family="nbinom2", weights="w").caic("bootstrap")


@pytest.mark.parametrize(("response", "family"), [("spread", "nbinom2"), ("positive", "gamma")])
def test_whole_weights_are_bootstrapped_as_repeated_rows(response, family):
    formula = f"{response} ~ x + offset(shift) + (1|a)"
    weighted = mc.fit_glmer(formula, DATA, family=family, weights="trials")
    repeated = mc.fit_glmer(formula, DATA.loc[DATA.index.repeat(DATA.trials)], family=family)
    options = {"n_boot": 10, "seed": 1}
    assert weighted.caic(**options).caic == pytest.approx(repeated.caic(**options).caic, abs=1e-4)
    options |= {"method": "bootstrap", "level": 0.5}
    assert_allclose(weighted.confint(**options), repeated.confint(**options), rtol=1e-5)


@pytest.mark.parametrize(
    ("response", "family"), [("count", "poisson"), ("spread", "nbinom2"), ("positive", "gamma")]
)
def test_huge_means_are_drawn_and_overflowing_ones_refused(response, family):
    model = mc.fit_glmer(f"{response} ~ offset(shift)", DATA, family=family)
    draws = model.simulate(400, seed=1, newdata={"shift": [50.0]}).to_numpy()
    assert draws.mean() == pytest.approx(np.exp(50 + model.fixef.iloc[0]), rel=0.25)
    with pytest.raises(mc.DataError, match=r"too large to simulate.*log scale"):
        model.simulate(newdata={"shift": [1000.0]})
