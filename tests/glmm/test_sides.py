"""Zero and dispersion parts, further families and links: against glmmTMB, and at their limits."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from records import read_record
from scipy import special, stats

import mixedcaic as mc
from benchmarks.accuracy.local_problems import Simulated

RECORDED = read_record("parts")["models"]
SALAMANDERS = mc.load_dataset("Salamanders")
MINED = "count ~ mined + (1|site)"


@cache
def recorded_fit(name, backend="auto"):
    r = RECORDED[name]
    data = mc.load_dataset(r["data"]).assign(forty=40)
    return mc.fit_glmer(r["formula"], data, backend=backend, **r["options"])


@pytest.mark.parametrize("name", RECORDED)
def test_the_fit_equals_glmmtmbs(name, backend):
    model, r = recorded_fit(name, backend), RECORDED[name]
    summary = model.summary()
    assert model.converged
    assert (model.loglik, model.aic) == pytest.approx((r["loglik"], r["aic"]), abs=1e-6)
    assert model.dispersion == pytest.approx(r.get("dispersion", model.dispersion), rel=1e-6)
    tables = summary.coefficients, summary.zero_coefficients, summary.dispersion_coefficients
    for part, table in zip(("cond", "zi", "disp"), tables, strict=True):
        theirs = r.get(part, {"names": [], "estimate": [], "se": []})
        finite = np.array(theirs["se"]) < 100
        assert list(table.index) == theirs["names"]
        assert table.se.notna().tolist() == finite.tolist()
        assert_allclose(table.se[finite], np.array(theirs["se"])[finite], rtol=1e-3)
        assert_allclose(((table.estimate - theirs["estimate"]) / table.se)[finite], 0, atol=1e-4)
    deviations = model.varcorr[model.varcorr.var2.isna()].groupby("group").sdcor
    for group in r["deviations"]:
        assert_allclose(deviations.get_group(group), r["deviations"][group], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", RECORDED)
def test_predictions_and_their_errors_equal_glmmtmbs(name):
    model, r = recorded_fit(name), RECORDED[name]
    new = mc.load_dataset(r["data"]).iloc[r["rows"]]
    asked = [({"type": kind}, theirs) for kind, theirs in r["predictions"].items()]
    for options, theirs in [*asked, ({"type": "response", "re_form": False}, r["population"])]:
        ours = model.predict(new, se_fit=True, **options)
        assert_allclose(ours.fit, theirs["fit"], rtol=1e-4, atol=1e-7)
        assert_allclose(ours.se, theirs["se.fit"], rtol=1e-3, atol=1e-4 * model.singular)
    assert_allclose(model.fitted.iloc[r["rows"]], r["predictions"]["response"]["fit"], rtol=1e-4)


def test_the_summary_has_a_table_for_each_part():
    model = recorded_fit("zinb_dispersion")
    for text in (str(model.summary()), model.summary()._repr_html_(), str(model)):
        assert text.count("Zero inflation (logit):") == text.count("Dispersion (log theta):") == 2
    assert "Hurdle (logit)" in str(recorded_fit("hurdle_poisson"))
    assert model.zero_fixef.equals(model.summary().zero_coefficients.estimate)
    assert model.residual_parameters.to_dict() == {"disp_DOY": model.dispersion_fixef["DOY"]}
    first, slope = model.dispersion_fixef
    assert_allclose(model.predict(type="disp"), np.exp(first + slope * SALAMANDERS.DOY))


def test_a_prediction_needs_only_the_columns_of_its_parts():
    model, new = recorded_fit("zip_crossed"), SALAMANDERS.iloc[:3]
    assert model.predict(new.drop(columns="DOP"), type="conditional").notna().all()
    assert model.predict(new.drop(columns="site"), type="zprob").notna().all()
    gap = model.predict(new.assign(DOP=[0, np.nan, 1]), type="response", se_fit=True)
    assert gap.isna().all(axis=1).tolist() == [False, True, False]
    assert_allclose(special.expit(model.predict(type="zlink")), model.predict(type="zprob"))


@pytest.mark.parametrize("name", ["zinb_dispersion", "hurdle_nb2", "gamma_inverse", "beta"])
def test_a_model_is_stored_refitted_and_updated(name):
    model, r = recorded_fit(name), RECORDED[name]
    loaded = pickle.loads(pickle.dumps(model))
    assert str(loaded.summary()) == str(pickle.loads(pickle.dumps(model.summary())))
    y = model.simulate(seed=1).sim_1
    refitted = pickle.loads(pickle.dumps(loaded.refit(y)))
    fresh = model.update("new ~ .", data=mc.load_dataset(r["data"]).assign(new=y))
    assert refitted.loglik == pytest.approx(fresh.loglik, abs=1e-6)
    assert_allclose(refitted.vcov, fresh.vcov, rtol=1e-4, atol=1e-9)
    assert_allclose(refitted.fixef, fresh.fixef, atol=1e-6)


def test_simulated_zeros_follow_the_new_rows():
    model, new = recorded_fit("hurdle_nb2"), SALAMANDERS.iloc[[0, 3, 300]]
    draws = model.simulate(4000, seed=1, newdata=new, re_form=None)
    assert_allclose((draws == 0).mean(axis=1), model.predict(new, type="zprob"), atol=0.025)
    assert_allclose(draws.mean(axis=1), model.predict(new, type="response"), rtol=0.12)


def test_profile_ends_are_those_of_a_likelihood_ratio_test():
    model = mc.fit_glmer(
        MINED, SALAMANDERS, family="nbinom1", ziformula="~ DOP", dispformula="~ DOY"
    )
    ends, data = model.confint(["zi_DOP", "disp_DOY"]), SALAMANDERS
    for end in ends.loc["zi_DOP"]:
        held = model.update(ziformula="~ offset(o)", data=data.assign(o=end * data.DOP))
        assert held.criterion - model.criterion == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    for end in ends.loc["disp_DOY"]:
        held = model.update(dispformula="~ offset(o)", data=data.assign(o=end * data.DOY))
        assert held.criterion - model.criterion == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_the_three_kinds_of_interval_agree_where_they_should():
    model = recorded_fit("hurdle_dispersion")
    wald = model.confint(["zi", "disp"], method="wald")
    assert list(wald.index)[::2] == ["zi_(Intercept)", "disp_(Intercept)"]
    assert_allclose(model.confint(["zi", "disp"]), wald, atol=0.05)
    assert_allclose(
        model.confint("zi", method="bootstrap", seed=1, n_boot=200), wald[:2], atol=0.12
    )


@pytest.mark.parametrize(
    ("options", "simpler"),
    [
        ({"family": "poisson", "ziformula": "~ 1"}, "poisson"),
        ({"family": "nbinom1"}, "poisson"),
        ({"family": "nbinom2", "ziformula": "~ 1", "dispformula": "~ I(z > 0)"}, "poisson"),
        ({"family": "truncated_nbinom2", "ziformula": "~ 1"}, "truncated_poisson"),
        ({"family": "betabinomial"}, "binomial"),
    ],
)
@pytest.mark.parametrize("right", ["x", "x + (1|g)"])
def test_none_is_a_boundary(options, simpler, right):
    """These counts vary less than any of the families allows, and have no zeros."""
    data = Simulated("poisson", "one", 150, 10).data()
    data["y"] = 1 + data.g % 4 + (data.x > 0) + (data.t > 0.5)
    formula = ("cbind(y, 9 - y)" if simpler == "binomial" else "y") + f" ~ {right}"
    model, plain = (
        mc.fit_glmer(formula, data, **options),
        mc.fit_glmer(formula, data, family=simpler),
    )
    assert (model.converged, model.singular) == (True, True)
    assert "Boundary (singular) fit: there is no" in str(model)
    assert model.loglik == pytest.approx(plain.loglik, abs=1e-6)
    if not plain._fit.problem.is_classical or "g" in right:
        assert_allclose(model.vcov, plain.vcov, rtol=1e-3)
    result, expected = model.caic(), plain.caic("local")
    reduced = result.reduced_model
    assert (reduced.family, reduced.ziformula, reduced.dispformula) == (simpler, None, None)
    assert result.caic == pytest.approx(expected.caic, abs=1e-3)


def test_a_level_without_zeros_has_no_parameter_to_pay_for():
    problem = Simulated("truncated_poisson", "one", 240, 8, intercept=1, zeros=0)
    data = problem.data().assign(sure=lambda d: d.t > 0.7)
    data["y"] = data.y.where(~data.sure, data.y.clip(lower=1))
    model = mc.fit_glmer("y ~ x + (1|g)", data, family="truncated_poisson", ziformula="~ sure")
    assert model.singular
    assert f"0 or 1 in {data.sure.sum()} of 240 rows" in str(model)
    assert model.summary().zero_coefficients.se.isna().tolist() == [False, True]
    known = model.update(ziformula="~ offset(-40 * sure)")
    assert model.caic().caic == pytest.approx(known.caic().caic, abs=0.05)
    with pytest.warns(mc.ConvergenceWarning, match="lower end for zi_sureTRUE is given as -inf"):
        upper = model.confint("zi_sureTRUE").upper.item()
    held = model.update(ziformula=f"~ offset({upper} * sure)")
    assert held.criterion - model.criterion == pytest.approx(3.8415, abs=1e-2)


def test_a_hurdle_is_its_two_parts():
    data = Simulated("truncated_poisson", "one", 400, 100, intercept=3, zeros=0).data()
    hurdle = mc.fit_glmer("y ~ x + (1|g)", data, family="truncated_poisson", ziformula="~ z")
    counts = hurdle.update(ziformula=None, data=data[data.y > 0])
    zeros = mc.fit_glmer("I(y == 0) ~ z", data, family="binomial")
    assert hurdle.loglik == pytest.approx(counts.loglik + zeros.loglik)
    assert hurdle.caic().loglik == pytest.approx(counts.caic().loglik + zeros.loglik)
    assert_allclose(hurdle.summary().zero_coefficients, zeros.summary().coefficients, rtol=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        Simulated("poisson", "one", 240, 12, intercept=2, zeros=-1),
        Simulated("beta", "one", 200, 10, shape=20),
    ],
    ids=lambda problem: problem.family,
)
def test_the_bootstrap_is_the_optimism_of_refits(problem):
    model, rng, gains = problem.fit(), np.random.default_rng(0), []
    law = problem.law_of(model)
    for _ in range(150):
        y = law.draw(rng)
        refitted, new = problem.law_of(model.refit(y)), [law.draw(rng) for _ in range(8)]
        gain = refitted.log_density(np.array([y, *new])) - law.log_density(np.array([y, *new]))
        gains.append(gain[0].sum() - gain[1:].mean(axis=0).sum())
    result = model.caic("bootstrap", seed=1, n_boot=150)
    assert result.df == pytest.approx(
        np.mean(gains), abs=3.5 * np.hypot(stats.sem(gains), result.df_se)
    )


@pytest.mark.parametrize(
    "problem",
    [
        Simulated("poisson", "one", 120, 8, intercept=2, zeros=-1),
        Simulated("betabinomial", "one", 120, 8, trials=8, shape=4),
    ],
    ids=lambda problem: problem.family,
)
def test_a_weight_counts_rows(problem):
    data = problem.data().assign(w=np.arange(120) * 7 % 11 % 3)
    short, long = problem.fit(data, "w"), problem.fit(data.loc[data.index.repeat(data.w)])
    assert short.loglik == pytest.approx(long.loglik)
    assert short.caic().caic == pytest.approx(long.caic().caic, abs=0.1)
    options = {"n_boot": 5, "seed": 1}
    assert short.caic(**options).loglik == pytest.approx(long.caic(**options).loglik)


@pytest.mark.parametrize(
    ("family", "link"),
    [("gamma", "identity"), ("gamma", "inverse"), ("inverse.gaussian", None), ("gaussian", "log")],
)
def test_the_unit_of_the_response_does_not_matter(family, link):
    data = mc.load_dataset("sleepstudy")
    fits = [
        mc.fit_glmer(f"I(Reaction * {unit}) ~ Days + (1|Subject)", data, family=family, link=link)
        for unit in (1, 1e-6, 1e6)
    ]
    assert all(model.converged for model in fits)
    assert_allclose(
        [m.loglik - fits[0].loglik for m in fits], -180 * np.log([1, 1e-6, 1e6]), atol=1e-6
    )
    assert_allclose([m.caic().df for m in fits], fits[0].caic().df, atol=0.02)
    assert_allclose(
        [m.summary().coefficients.z["Days"] for m in fits],
        fits[0].summary().coefficients.z["Days"],
        rtol=1e-5,
    )


def test_a_mean_stays_within_its_links_domain():
    data = Simulated("binomial", "one", 200, 10, intercept=2).data()
    with pytest.warns(mc.ConvergenceWarning, match="end of the log link's domain; the logit"):
        model = mc.fit_glmer("y ~ x + z", data, family="binomial", link="log")
    assert 0.99 < model.fitted.max() <= 1
    with pytest.warns(mc.MixedCaicWarning, match="NaN in 1 row.*outside the domain"):
        far = recorded_fit("gamma_identity").predict(
            {"Days": [0, -99]}, type="response", re_form=False
        )
    assert far.isna().tolist() == [False, True]


def poisson_with_noise(seed):
    rng = np.random.default_rng(seed)
    data = {"z": rng.normal(size=60), "g": np.arange(60) // 6}
    return data | {"y": rng.poisson(np.exp(0.6 + rng.normal(size=10).repeat(6) / 2))}


def test_zeros_beyond_a_threshold_are_separation_and_cannot_win_a_search():
    plain = mc.fit_glmer("y ~ 1 + (1|g)", poisson_with_noise(4))
    with pytest.warns(mc.ConvergenceWarning, match="ziformula separate some zeros"):
        assert not plain.update(ziformula="~ z").converged
    search = mc.step_caic(plain, direction="forward", zero_candidates=["z"])
    assert search.model.ziformula != "~ z"


@pytest.mark.parametrize("seed", [1, 5, 6])
def test_zeros_beyond_a_narrow_gap_are_separation_too(seed):
    rng, g = np.random.default_rng(seed), np.arange(90) % 10
    z = rng.normal(size=90)
    y = np.where(z > 0.6, 0, 1 + rng.poisson(np.exp(1.2 + 0.6 * rng.normal(size=10)[g])))
    for family in "poisson", "truncated_poisson":
        with pytest.warns(mc.ConvergenceWarning, match="ziformula separate some zeros"):
            mc.fit_glmer("y ~ (1|g)", {"y": y, "z": z, "g": g}, family=family, ziformula="~ z")


@pytest.mark.parametrize("seed", [6, 77])
def test_a_refit_that_finds_such_a_threshold_counts_to_first_order(seed):
    plain = mc.fit_glmer("y ~ 1 + (1|g)", poisson_with_noise(seed))
    with pytest.warns(mc.ConvergenceWarning, match="first-order change"):
        assert 0 < plain.update(ziformula="~ z").caic().df - plain.caic().df < 4


def test_a_level_of_zeros_is_a_boundary_with_no_error_for_its_logit():
    data = Simulated("poisson", "one", 200, 10, intercept=2, zeros=-1).data()
    data = data.assign(none=data.t > 0.8, y=data.y * (data.t <= 0.8))
    model = mc.fit_glmer("y ~ x + (1|g)", data, ziformula="~ none + z")
    assert (model.converged, model.singular) == (True, True)
    assert model.predict(type="zlink", se_fit=True).se.isna().equals(data.none.rename("se"))
    rest = mc.fit_glmer("y ~ x + (1|g)", data[~data.none], ziformula="~ z")
    assert model.caic().caic == pytest.approx(rest.caic().caic, abs=0.1)


def test_an_average_has_means_but_no_dispersion():
    models = [mc.fit_glmer("count ~ spp", SALAMANDERS, family=f) for f in ("nbinom1", "nbinom2")]
    with pytest.raises(mc.OptionError, match="has no average"):
        mc.model_average(models, "akaike").predict(type="disp")


def test_two_modes_are_named_and_quadrature_gets_past_them():
    problem = Simulated("poisson", "one", 200, 2, intercept=1.5, zeros=-1, seed=0)
    with pytest.warns(mc.ConvergenceWarning, match="two competing modes.*nagq=25"):
        mc.fit_glmer("y ~ x + z + (1|g)", problem.data(), family="poisson", ziformula="~ z")
    assert problem._replace(nagq=25).fit().converged


def test_positive_counts_that_are_logarithmic_are_named():
    y = stats.zipf.rvs(2.2, size=300, random_state=1)
    with pytest.warns(mc.ConvergenceWarning, match="logarithmic distribution"):
        mc.fit_glmer("y ~ 1", {"y": y}, family="truncated_nbinom2")


def test_anova_and_compare_show_the_zero_part():
    models = [recorded_fit("zip"), recorded_fit("zip").update(ziformula=None)]
    test, ranking = mc.anova(models), mc.compare(models)
    assert (test.df.iloc[1], test.ziformula.iloc[1]) == (2, "~ mined")
    assert ranking.ziformula.iloc[0] == "~ mined"


@pytest.mark.parametrize(
    ("response", "options", "error", "message"),
    [
        ("count", {"family": "truncated_poisson"}, mc.DataError, "first at index 0; add ziformula"),
        ("count", {"family": "beta"}, mc.DataError, "first at index 0; family='poisson'"),
        ("I(count / 2 + 1)", {"family": "nbinom1"}, mc.DataError, "index 5; family='gamma'"),
        ("DOP", {"family": "inverse.gaussian"}, mc.DataError, "index 0; family='gaussian'"),
        ("I(count > 0)", {"family": "betabinomial"}, mc.DataError, "one trial in each row"),
        ("I(count > 0)", {"family": "binomial", "ziformula": "~1"}, mc.DataError, "one trial"),
        ("count", {"ziformula": "~ (1|site)"}, mc.FormulaError, "random terms and smooths belong"),
        ("count", {"ziformula": "~ ."}, mc.FormulaError, "write out its fixed effects"),
        ("count", {"ziformula": "~ count"}, mc.FormulaError, "response count cannot be part"),
        ("count", {"dispformula": "~ spp"}, mc.OptionError, "for models with a dispersion"),
        ("exp(DOP)", {"family": "gamma", "ziformula": "~1"}, mc.OptionError, "families of counts"),
        ("DOP", {"family": "gaussian", "ziformula": "~1"}, mc.OptionError, "families of counts"),
        (
            "I(count * (mined == 'no'))",
            {"family": "truncated_poisson", "ziformula": "~ 1"},
            mc.DataError,
            "positive counts alone, and those do not determine 'minedno'",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused(response, options, error, message):
    with pytest.raises(error, match=message):
        mc.fit_glmer(f"{response} ~ mined + (1|site)", SALAMANDERS, **options)
