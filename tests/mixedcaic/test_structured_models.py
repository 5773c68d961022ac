"""A model with a structured term is an ordinary model."""

import pickle

import dense
import numpy as np
import pandas as pd
import pytest
from covariances import PANEL, RECORDED, fitted, structured
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixedcaic as mc

SMALL = PANEL[PANEL.g <= 10]
QUIET = {"n_jobs": 1, "progress": False}
AR1 = "y ~ x + ar1(0 + time | g)"


def marginal(model, kind, x):
    """V, from the standard deviations, rho and sigma."""
    terms = model._fit.design.terms
    D = dense.block_covariance(terms, [structured(kind, np.ones(5) * x[:-2], x[-2])])
    Z = dense.dense_z(terms)
    return Z @ D @ Z.T + x[-1] ** 2 * np.eye(len(Z))


def deviance(model, kind, x):
    V, X, y = marginal(model, kind, x), model.X, SMALL.y.to_numpy()
    value = np.linalg.slogdet(V)[1] + y @ dense.residual_maker(X, V) @ y
    return value + model.reml * np.linalg.slogdet(X.T @ np.linalg.solve(V, X))[1]


def parameters(model, hom):
    sdcor = model.varcorr.sdcor.to_numpy()
    return np.r_[sdcor[: 1 if hom else 5], sdcor[5], model.sigma]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("cs(x | g)", "(x | g)"),
        ("hetar1(x | g)", "(x | g)"),
        ("ar1(1 | g)", "(1 | g)"),
        ("homdiag(0 + time | g)", "(1 | g:time)"),
        ("homcs(0 + time | g)", "(1 | g) + (1 | g:time)"),
        ("homcs(0 + time | g, rho = 1)", "(1 | g)"),
        ("ar1(0 + time | g, at = c(1, 4, 7, 10, 13))", "ar1(0 + time | g)"),
        ("hetar1(0 + time | g, at = c(0, 30, 60, 90, 120))", "hetar1(0 + time | g)"),
        ("cs(x + I(x^2) | g)", "cs(I(x^2 / 1000) + I(1e4 * x) | g)"),
        ('cs(0 + relevel(time, "c") | g)', "cs(0 + time | g)"),
    ],
)
def test_two_spellings_of_one_model_agree(one, other):
    first, second = (mc.fit_lmer(f"y ~ x + {term}", PANEL) for term in (one, other))
    assert first.aic == pytest.approx(second.aic, abs=1e-7)
    assert first.caic().caic == pytest.approx(second.caic().caic, abs=1e-4)
    assert_allclose(first.summary().coefficients, second.summary().coefficients, 1e-4, 1e-12)
    assert_allclose(first.predict(se_fit=True), second.predict(se_fit=True), atol=1e-6)


@pytest.mark.parametrize(("kind", "hom"), [("ar1", True), ("cs", False)])
def test_satterthwaites_df_is_that_of_the_dense_hessian(kind, hom):
    model = mc.fit_lmer(f"y ~ x + {kind}(0 + time | g, hom = {str(hom).upper()})", SMALL)
    x, X = parameters(model, hom), model.X

    def variances(x):
        return np.linalg.inv(X.T @ np.linalg.solve(marginal(model, kind, x), X)).diagonal()

    def gradient(x):
        return dense.central_differences(lambda z: deviance(model, kind, z), x, 1e-4)

    H, g = dense.central_differences(gradient, x, 1e-4), dense.central_differences(variances, x)
    expected = variances(x) ** 2 / (g * np.linalg.solve(H, g)).sum(axis=0)
    assert_allclose(model.summary().coefficients["df"], expected, 1e-4)


@pytest.mark.parametrize(
    ("kind", "hom", "places"),
    [
        ("ar1", True, {"sd_ar1|g": 0, "cor_ar1|g": 1, "sigma": 2}),
        ("cs", False, {"sd_timed|g": 3, "cor_cs|g": 5}),
    ],
)
def test_a_profiles_ends_are_where_the_dense_deviance_reaches_the_cutoff(kind, hom, places):
    formula = f"y ~ x + {kind}(0 + time | g, hom = {str(hom).upper()})"
    model = mc.fit_lmer(formula, SMALL, reml=False)
    x, table = parameters(model, hom), model.confint(list(places), **QUIET)
    cutoff = deviance(model, kind, x) + stats.chi2.ppf(0.95, 1)
    for name, place in places.items():
        for end in table.loc[name]:
            bounds = [(0, 5)] * (x.size - 2) + [(-0.25, 1), (0.1, 5)]
            bounds[place] = (end, end)
            options = {"method": "SLSQP", "bounds": bounds, "options": {"ftol": 1e-8}}
            least = optimize.minimize(lambda z: deviance(model, kind, z), x, **options).fun
            assert least < cutoff if end == -0.25 else least == pytest.approx(cutoff, abs=1e-3)


def test_each_parameter_has_one_interval():
    model = mc.fit_lmer(f"{AR1} + homdiag(x | h) + ar1(0 + factor(h) | g, rho = 0.5)", SMALL)
    table = model.confint("random", method="bootstrap", n_boot=9, level=0.5, seed=1, **QUIET)
    assert set(table.index) - {"cor_ar1|g", "cor_ar1.1|g"} == {
        *("sd_ar1|g", "sd_ar1.1|g", "sd_diag|h", "sigma")
    }
    assert len(table) == 5
    assert (table.lower <= table.upper).all()


def test_a_glmms_profile_is_that_of_the_same_model_with_plain_terms():
    one, other = (
        mc.fit_glmer(f"count ~ x + {term}", SMALL, family="poisson").confint("random", **QUIET)
        for term in ("homdiag(0 + time | g)", "(1 | g:time)")
    )
    assert_allclose(one, other, 1e-4)


@pytest.mark.parametrize("term", ["ar1", "cs"])
def test_every_method_for_counts_agrees_with_cold_refits(term):
    data = PANEL[PANEL.g <= 6]
    model = mc.fit_glmer(f"count ~ x + {term}(0 + time | g)", data, family="poisson")
    result, y = model.caic(**QUIET), data["count"].to_numpy(float)
    scored = result.reduced_model or model
    cold = sum(
        y[i] * (model.predict() - scored.refit(y - (np.arange(y.size) == i)).predict()).iloc[i]
        for i in np.flatnonzero(y)
    )
    assert result.df == pytest.approx(cold, abs=1e-3)
    assert model.caic("local", **QUIET).df == pytest.approx(cold, abs=0.03)
    sampled = model.caic("sampled", seed=1, **QUIET)
    assert sampled.df == pytest.approx(cold, abs=1e-3 + 4 * sampled.df_se)


def test_the_local_df_is_that_of_the_same_model_with_plain_terms():
    one, other = (
        mc.fit_glmer(f"amount ~ x + {term}", SMALL, family="gamma").caic("local", **QUIET).df
        for term in ("homdiag(0 + time | g)", "(1 | g:time)")
    )
    assert one == pytest.approx(other, abs=0.05)


def test_the_bootstrap_is_that_of_the_same_model_with_plain_terms():
    one, other = (
        mc.fit_lmer(f"y ~ x + {term}", SMALL).caic("bootstrap", n_boot=40, seed=1, **QUIET).df
        for term in ("homdiag(0 + time | g)", "(1 | g:time)")
    )
    assert one == pytest.approx(other, abs=1e-4)


def test_new_groups_are_drawn_and_predicted_with_the_structure():
    model = mc.fit_lmer(AR1, SMALL)
    V = marginal(model, "ar1", parameters(model, hom=True))
    draws = np.asarray(model.simulate(3000, seed=1))
    assert np.abs(np.cov(draws[:8]) - V[:8, :8]).max() < 0.1 * V.max()
    new = model.predict(SMALL[:1].assign(g=99, x=0.0), se_fit=True, allow_new_levels=True)
    assert new.se.iloc[0] ** 2 == pytest.approx(model.vcov.iloc[0, 0] + model.varcorr.vcov[0])


def test_reports_show_each_parameter_once():
    model = fitted("ar1_crossed")
    table, rho = model.summary().random_effects, RECORDED["ar1_crossed"]["covariances"][0]
    assert list(table["name"]) == ["timea to timee", "(Intercept)", ""]
    assert table.rho[0] == pytest.approx(rho := rho[0][1] / rho[0][0])
    assert f"ar1, rho = {rho:.2f}" in str(model)
    assert f"ar1, rho = {rho:.2f}" in str(model.summary())
    assert str(fitted("cs_reml").summary()).count("cs, rho") == 1


def test_it_goes_with_a_residual_structure():
    one, other = (
        mc.fit_lmer(f"y ~ x + {term}", PANEL, dispformula="~ x")
        for term in ("homcs(0 + time | g)", "(1 | g) + (1 | g:time)")
    )
    assert one.criterion == pytest.approx(other.criterion, abs=1e-7)
    assert one.caic("exact").df == pytest.approx(other.caic("exact").df, abs=1e-3)
    assert_allclose(one.summary().coefficients, other.summary().coefficients, 1e-4, 1e-12)


def test_it_is_stored_updated_and_compared():
    model = fitted("hetar1_ml")
    again = pickle.loads(pickle.dumps(model))
    assert again.caic().caic == model.caic().caic
    assert str(again.summary()) == str(model.summary())
    smaller = model.update(". ~ . - ar1(0 + time | g, hom = FALSE) + ar1(0 + time | g)")
    assert smaller.formula == AR1
    assert mc.anova(smaller, model).iloc[1]["df"] == 4
    assert len(mc.compare(smaller, model)) == 2
    assert mc.model_average([smaller, model]).weights.sum() == pytest.approx(1)
    with pytest.raises(mc.FormulaError, match="cannot remove"):
        model.update(". ~ . - (0 + time | g)")


def test_a_search_keeps_the_structure_that_matters_and_drops_the_other():
    data = PANEL.assign(noise=np.arange(len(PANEL)) % 7)
    start = mc.fit_lmer(f"{AR1} + homcs(0 + time | noise)", data)
    search = mc.step_caic(start, group_candidates=["h"], direction="both", **QUIET)
    assert set(search.model.formula.split(" + ", 1)[1].split(") + ")) == {
        *("ar1(0 + time | g", "(1 | h)")
    }


def test_the_iterative_back_end_fits_nested_terms_and_refuses_crossed_ones():
    nested = mc.fit_lmer(AR1, SMALL, backend="iterative")
    assert nested.criterion == pytest.approx(mc.fit_lmer(AR1, SMALL).criterion)
    with pytest.raises(mc.OptionError, match="cannot fit the structured covariance of 'g'"):
        mc.fit_lmer(f"{AR1} + (1 | h)", SMALL, backend="iterative")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ar1(time | g)", "an intercept and contrasts"),
        ("ar1(0 + factor(year) | g)", "equally spaced, but 2005 follows 2003"),
    ],
)
def test_effects_that_are_no_even_series_get_a_notice(term, message):
    years = dict(zip("abcde", [2001, 2002, 2003, 2005, 2006], strict=True))
    with pytest.warns(mc.MixedCaicWarning, match=message):
        mc.fit_lmer(f"y ~ {term}", SMALL.assign(year=SMALL.time.map(years)))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ar1(0 + time | g, at = c(1, 2))", "at must give 5 times"),
        ("cs(0 + time | g, rho = -0.3)", "below -1/4"),
        ("cs(0 + time | all)", "only one level"),
    ],
)
def test_options_that_the_data_contradict_are_errors(term, message):
    with pytest.raises(mc.MixedCaicError, match=message):
        mc.fit_lmer(f"y ~ {term}", SMALL.assign(all=1))


def opposed(seed):
    """Few groups, with some effects that go against the rest."""
    rng = np.random.default_rng(seed)
    k, groups = rng.integers(3, 6), rng.integers(5, 12)
    g, t = np.divmod(np.arange(2 * groups * k) // 2, k)
    b = rng.normal(size=(groups, k)) * rng.choice([0, 0.4, 1], k)
    b += rng.normal(size=(groups, 1)) * rng.choice([-0.7, 0, 0.7], k)
    x, noise = rng.normal(size=(2, g.size))
    data = pd.DataFrame({"g": g, "f": [f"t{j}" for j in t], "x": x, "y": b[g, t] + noise})
    return data.sample(frac=0.8, random_state=seed).reset_index(drop=True)


def test_unequal_variances_reach_an_optimum_at_the_lowest_correlation():
    data = opposed(72)
    data["count"] = np.random.default_rng(72).poisson(np.exp(0.5 + 0.6 * data.y))
    free, held = (
        mc.fit_glmer(f"count ~ x + cs(0 + f | g{rho})", data) for rho in ("", ", rho = -0.25")
    )
    assert free.criterion < held.criterion + 1e-6


def test_the_profile_of_an_unequal_variance_crosses_to_a_perfect_correlation():
    """The end is that of a dense profile from several starts."""
    model = mc.fit_lmer("y ~ x + cs(0 + f | g)", opposed(40), reml=False)
    assert model.confint("sd_ft3|g").upper.iloc[0] == pytest.approx(2.194, abs=2e-3)


@pytest.mark.parametrize(
    ("labels", "notice"),
    [("wk8 wk9 wk10 wk11", "wk8 follows wk11"), ("Jan Feb Mar Apr", "equal steps in the order")],
)
def test_times_that_the_alphabet_puts_out_of_order_get_a_notice(labels, notice):
    data = opposed(40).assign(f=lambda d: np.array(labels.split())[d.f.str[1].astype(int)])
    with pytest.warns(mc.MixedCaicWarning, match=notice):
        mc.fit_lmer("y ~ x + ar1(0 + f | g)", data)


def test_times_may_be_a_range():
    fits = (mc.fit_lmer(f"y ~ x + ar1(0 + f | g{at})", opposed(40)) for at in ("", ", at = 3:6"))
    assert np.ptp([model.criterion for model in fits]) < 1e-8
