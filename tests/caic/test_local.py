"""The local df against its definition, and against other spellings of the same model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from untidy import one_event

import mixedcaic as mc
from benchmarks.accuracy.local_df import df_by_full_refits
from benchmarks.accuracy.local_problems import Simulated

NB = "negative_binomial"


def assert_meets(result, expected):
    assert result.method == "local"
    assert abs(result.df - expected) <= result.df_se <= 0.02 + 2e-4 * expected


def with_response(model, data, row, value):
    changed = data.assign(y=data.y.mask(data.index == row, value))
    return model.update(data=changed).predict()[row]


def test_a_binomial_df_is_the_sum_over_every_response():
    problem = Simulated("binomial", "one", 30, 3, trials=3, link="probit")
    data, model, expected = problem.data(), problem.fit(), 0.0
    for row, mu in model.fitted.items():
        v = np.arange(4)
        chances = special.ndtr([with_response(model, data, row, value) for value in v])
        expected += stats.binom.pmf(v, 3, mu) * (v - 3 * mu) @ special.logit(chances)
    assert_meets(model.caic(), expected)


def test_a_gamma_df_is_the_integral_and_one_for_sigma():
    problem = Simulated("gamma", "one", 24, 4, shape=6)
    data, model, expected = problem.data(), problem.fit(), 1.0
    shape = model.sigma**-2
    nodes, weights = special.roots_genlaguerre(7, shape - 1)
    for row, mu in model.fitted.items():
        eta = np.array([with_response(model, data, row, v) for v in mu * nodes / shape])
        expected -= weights / weights.sum() * mu * (nodes - shape) @ np.exp(-eta)
    assert_meets(model.caic(), expected)


@pytest.mark.parametrize(
    "problem",
    [
        Simulated("binomial", "one", 900, 3),
        Simulated("binomial", "crossed", 600, 10, other=20, link="cloglog"),
        Simulated("binomial", "singular", 600, 20, seed=2),
        Simulated("binomial", "rows", 160, 8, trials=6),
        Simulated("poisson", "unequal", 900, 15, intercept=-2, exposed=True),
        Simulated("poisson", "smooth", 400, 20),
        Simulated("poisson", "one", 400, 10, intercept=9),
        Simulated(NB, "nested", 150, 5, other=6, intercept=1),
        Simulated("gamma", "slopes", 150, 10),
        Simulated("nbinom1", "one", 120, 6, intercept=1, dispersed=True),
        Simulated("poisson", "one", 160, 8, intercept=1, zeros=-1),
        Simulated("poisson", "one", 80, 4, intercept=1, zeros=-1, nagq=5),
        Simulated("truncated_poisson", "one", 120, 6),
        Simulated("truncated_nbinom2", "one", 120, 8, intercept=2, zeros=-1),
        Simulated("beta", "one", 100, 5, shape=20),
        Simulated("betabinomial", "one", 120, 6, trials=12, shape=5),
        Simulated("inverse.gaussian", "one", 100, 5, 1, 6, "log", shape=0.4),
        Simulated("gaussian", "one", 100, 5, intercept=10, link="log", shape=0.5),
        Simulated("poisson", "one", 300, 4, link="sqrt"),
        Simulated("binomial", "one", 400, 2, nagq=11),
    ],
    ids=lambda problem: f"{problem.family}-{problem.design}",
)
def test_the_df_is_that_of_full_refits(problem):
    model = problem.fit()
    result = model.caic("local")
    assert_meets(result, df_by_full_refits(result.reduced_model or model))


def test_the_papers_sums(backend):
    ticks, bacteria = mc.load_dataset("grouseticks"), mc.load_dataset("bacteria")
    for model in (
        mc.fit_glmer("TICKS ~ YEAR + (1|BROOD) + (1|INDEX)", ticks, backend=backend),
        mc.fit_glmer("y ~ trt + week + (1|ID)", bacteria, family="binomial", backend=backend),
    ):
        assert_meets(model.caic("local"), model.caic("steinian").df)


@pytest.mark.parametrize("family", ["poisson", "binomial", NB, "gamma"])
def test_a_weight_counts_rows(family):
    problem = Simulated(family, "one", 120, 6, trials=4, intercept=0.5)
    data = problem.data().assign(w=np.arange(120) * 7 % 11 % 4)
    long = problem.fit(data.loc[data.index.repeat(data.w)]).caic("local")
    short = problem.fit(data, "w").caic("local")
    assert short.loglik == pytest.approx(long.loglik)
    assert short.df == pytest.approx(long.df, abs=short.df_se + long.df_se)


@pytest.mark.parametrize("family", ["poisson", "binomial", NB, "gamma"])
def test_the_df_is_continuous_in_a_weight(family):
    problem = Simulated(family, "one", 120, 6, trials=4, intercept=0.5)
    data = problem.data()
    below, whole, above = (
        problem.fit(data.assign(w=1 + data.g % 2 + shift), "w").caic("local").df
        for shift in (-1e-4, 0, 1e-4)
    )
    assert [below, above] == pytest.approx([whole, whole], abs=0.03)


def test_threads_and_executors_change_no_digit():
    model = Simulated(NB, "crossed", 1700, 10, other=15).fit()
    results = [model.caic(n_jobs=n_jobs) for n_jobs in (1, 3)]
    with ThreadPoolExecutor(2) as executor:
        results.append(model.caic(executor=executor))
    assert len({(result.df, result.df_se) for result in results}) == 1


def test_the_order_of_the_rows_and_the_units_do_not_matter():
    problem = Simulated("binomial", "slopes", 1000, 10, trials=3)
    data = problem.data()
    other = data.sample(frac=1, random_state=1).assign(x=lambda d: 100 + 7 * d.x)
    assert problem.fit(other).caic().caic == pytest.approx(problem.fit().caic().caic, abs=1e-4)


def test_counts_without_overdispersion_get_poissons_df():
    data = Simulated("binomial", "one", 300, 10, trials=6, intercept=-0.5).data()
    poisson, limit = (mc.fit_glmer("y ~ x + (1|g)", data, family=f) for f in ("poisson", NB))
    assert "infinite" in str(limit.summary())
    assert_meets(limit.caic(), poisson.caic("steinian").df)


def test_a_level_with_one_event_takes_its_first_order_change():
    model = mc.fit_glmer("y ~ h + (1 | g)", one_event())
    with pytest.warns(mc.ConvergenceWarning, match="row 16 takes its first-order change"):
        assert_meets(model.caic("local"), model.caic("steinian").df)


def test_so_does_a_row_whose_range_ends_in_separation():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.arange(8).repeat(5), "alone": np.arange(40) == 7})
    data["y"] = rng.binomial(30, special.expit(rng.normal(size=8)[data.g]))
    model = mc.fit_glmer("cbind(y, 30 - y) ~ alone + (1 | g)", data, family="binomial")
    rest = model.update(". ~ . - alone", data=data.drop(7))
    with pytest.warns(mc.ConvergenceWarning, match="row 7 takes its first-order change"):
        assert model.caic().df == pytest.approx(rest.caic().df + 1, abs=0.1)


def test_an_impossible_response_does_not_blow_up_a_cloglog_df():
    """Its natural parameter is the exponential of an eta that a local refit overshoots."""
    rng = np.random.default_rng(2)
    data = Simulated("binomial", "one", 300, 20, link="cloglog").data()
    data.loc[:5, ["z", "y"]] = np.c_[rng.uniform(30, 60, 6), [1, 1, 1, 1, 1, 1]]
    data["z"] = np.where(data.index < 6, data.z, data.y - 0.5 + data.z)
    model = mc.fit_glmer("y ~ x + z + (1|g)", data, family="binomial", link="cloglog")
    assert model.predict().max() > 5
    assert_meets(model.caic(), df_by_full_refits(model))


@pytest.mark.parametrize("family", [NB, "gamma"])
def test_a_skewed_response_is_integrated_to_the_promise(family):
    model = Simulated(family, "one", 100, 4, intercept=4, shape=0.5).fit()
    assert_meets(model.caic(), df_by_full_refits(model))


@pytest.mark.parametrize("method", ["steinian", "local"])
@pytest.mark.parametrize("intercept", [13, 20])
def test_huge_counts_give_every_group_and_slope_one_df(method, intercept):
    model = Simulated("poisson", "one", 150, 6, intercept=intercept).fit()
    assert model.caic(method).df == pytest.approx(25 + 2, abs=2e-3)


def test_huge_weights_do_too():
    problem = Simulated("gamma", "one", 150, 6)
    result = problem.fit(problem.data().assign(w=1e6), "w").caic()
    assert result.df_se < 0.02
    assert result.df == pytest.approx(25 + 2 + 1, abs=0.3)


@pytest.mark.parametrize("family", ["poisson", NB])
def test_a_row_without_weight_may_have_any_covariate(family):
    problem = Simulated(family, "one", 120, 6, intercept=1)
    data = problem.data().assign(w=lambda d: 1.0 * (d.g > 2))
    wild = problem.fit(data.assign(x=data.x.where(data.w > 0, 3000)), "w").caic("local")
    assert wild.caic == pytest.approx(problem.fit(data[data.w > 0]).caic("local").caic, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*first-order change")
def test_a_separated_fit_can_be_scored_on_request():
    data = Simulated("poisson", "one", 150, 6, intercept=1).data()
    data = data.assign(none=data.index % 9 == 0, y=data.y * (data.index % 9 > 0))
    with pytest.warns(mc.ConvergenceWarning):
        model = mc.fit_glmer("y ~ x + none + (1|g)", data)
    local, full = (model.caic(m, allow_unconverged=True).df for m in ("local", "steinian"))
    rest = mc.fit_glmer("y ~ x + (1|g)", data[~data.none]).caic().df
    assert (local, full) == pytest.approx((rest, rest), abs=0.3)


def test_steps_that_cannot_matter_get_no_full_refits(monkeypatch):
    model = Simulated("poisson", "one", 40_000, 3, intercept=1).fit()
    with monkeypatch.context() as patch:
        patch.setattr("caic.checks._NEGLIGIBLE", 0.0)
        checked = model.caic()
    monkeypatch.delattr("caic.terms.Terms.in_full")
    spared = model.caic()
    assert abs(spared.df - checked.df) < spared.df_se < 0.02 + 2e-4 * checked.df
