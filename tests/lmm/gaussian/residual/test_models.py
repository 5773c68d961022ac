"""Models with a residual structure as users meet them: boundaries, refusals and every method."""

import calendar
import pickle

import numpy as np
import pandas as pd
import pytest
from correlated import dense_correlation, fitted, frame_of, trace_by_differences
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import mixedcaic as mc

SLEEP = frame_of("sleepstudy")
AR1 = "ar1(Days | Subject)"


def series(rho, groups=30, length=8, seed=0):
    rng, (g, t) = np.random.default_rng(seed), np.divmod(np.arange(groups * length), length)
    root = np.linalg.cholesky(rho ** abs(t[:length, None] - t[:length]))
    y = (rng.normal(size=(groups, length)) @ root.T).ravel() + rng.normal(size=groups)[g]
    return pd.DataFrame({"g": g, "t": t, "x": rng.normal(size=g.size), "y": y})


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"correlation": "car1(t | g)"}, {"correlation": "exp(I(1000 * t + 1e6) | g)"}),
        ({"correlation": "car1(t | g)"}, {"correlation": "exp(t + I(0 * x) | g)"}),
        ({"correlation": "ar1(t | g)"}, {"correlation": "ar1(I(7 * t - 20) | g)"}),
        ({"correlation": "ar1(t | g)"}, {"correlation": "ar1(I(30 * t) | g)"}),
        ({"correlation": "ar1(t | g)"}, {"correlation": "arma(factor(t) | g, 1)"}),
        ({"correlation": "ar1(t | g)"}, {"correlation": "ar1(I(t + 100000 * g))"}),
        ({"dispformula": "~ x"}, {"dispformula": "~ I(2000 + x / 100)"}),
        ({"dispformula": "~ factor(t)"}, {"dispformula": "~ 0 + factor(-t)"}),
        ({"dispformula": "~ x"}, {"dispformula": "~ x + offset(2 * x)"}),
        ({"dispformula": "~ offset(x / 2)"}, {"weights": np.exp(-series(0.5).x)}),
    ],
)
def test_other_spellings_give_the_same_fit_and_caic(one, other):
    data = series(0.5)
    first, second = (mc.fit_lmer("y ~ x + (1|g)", data, **side) for side in (one, other))
    assert first.criterion == pytest.approx(second.criterion, abs=1e-7)
    assert first.caic("exact").caic == pytest.approx(second.caic("exact").caic, abs=1e-4)
    assert_allclose(first.summary().coefficients, second.summary().coefficients, rtol=1e-4)
    assert_allclose(first.residuals("normalised"), second.residuals("normalised"), atol=1e-5)


def test_compound_symmetry_is_a_random_intercept_but_predicts_something_else():
    data = series(0.0)
    marginal = mc.fit_lmer("y ~ x", data, correlation="cs(1 | g)")
    mixed = mc.fit_lmer("y ~ x + (1|g)", data)
    assert marginal.criterion == pytest.approx(mixed.criterion, abs=1e-8)
    assert_allclose(marginal.summary().coefficients, mixed.summary().coefficients, rtol=1e-5)
    assert marginal.caic().df == pytest.approx(4)
    assert mixed.caic().df > 20


def test_without_random_terms_the_caic_of_an_ml_fit_is_its_aic():
    model = fitted("mmrm_ml")
    assert model.caic().caic == pytest.approx(model.aic, abs=1e-7)


def test_a_complete_mmrm_has_the_df_of_a_t_test_at_each_visit():
    data = series(0.5, groups=14, length=3).assign(arm=lambda d: d.g % 2 == 0)
    side = {"correlation": "us(t | g)", "dispformula": "~ factor(t)"}
    table = mc.fit_lmer("y ~ 0 + factor(t) + factor(t):arm", data, **side).summary().coefficients
    last = data[data.t == 2]
    expected = stats.ttest_ind(last.y[last.arm], last.y[~last.arm])
    assert_allclose(table.df, 12, rtol=1e-5)
    assert table.p.iloc[-1] == pytest.approx(expected.pvalue, rel=1e-5)


@pytest.mark.parametrize("correlation", ["car1(t | g)", "gau(t | g)", "ar1(I(2 * t) | g)"])
def test_a_correlation_that_cannot_be_negative_ends_at_zero_and_leaves(correlation):
    data = series(-0.4)
    model = mc.fit_lmer("y ~ x + (1|g)", data, correlation=correlation)
    plain, result = model.update(correlation=None), model.caic()
    assert model.converged
    assert model.singular
    assert model.residual_parameters.tolist() == [0]
    assert result.reduced_model.correlation is None
    assert result.caic == pytest.approx(plain.caic("exact").caic, abs=1e-6)
    assert_allclose(model.summary().coefficients, plain.summary().coefficients, rtol=1e-5)
    assert model.confint(model.residual_parameters.index).lower.tolist() == [0]


@pytest.mark.parametrize("boundary", ["keep", "drop"])
def test_a_variance_at_zero_leaves_and_the_structure_stays(boundary):
    data = series(0.6).assign(
        h=np.arange(240) % 3, y=lambda d: d.y - d.y.groupby(d.h).transform("mean")
    )
    model = mc.fit_lmer("y ~ x + (1|h)", data, correlation="ar1(t | g)")
    result = model.caic(boundary=boundary)
    assert (result.reduced_model.formula, result.reduced_model.correlation) == (
        "y ~ x",
        "ar1(t | g)",
    )
    assert result.reduced_model.criterion == pytest.approx(model.criterion, abs=1e-7)
    assert result.df == pytest.approx(4)


def test_a_moving_average_at_its_unit_root_is_an_optimum():
    data = series(0.0, groups=8, length=9, seed=3)
    data = data.assign(y=data.y.diff() + data.g % 3)[data.t > 0]
    model = mc.fit_lmer("y ~ 1 + (1|g)", data, correlation="arma(t | g, q = 1)")
    assert model.residual_parameters["ma1"] == pytest.approx(-1, abs=1e-5)
    assert model.caic().df == pytest.approx(trace_by_differences(model) + 2, abs=2e-3)


def integrated(seed):
    """A series that is far smoother than any moving average, whose roots near the unit circle."""
    z = np.random.default_rng(seed).normal(size=80)
    return pd.DataFrame({"t": np.arange(80), "y": signal.lfilter([1, 0.5], [1, -1.6, 0.63], z)})


def dense_ma_deviance(data, ma):
    C = dense_correlation("arma", pd.Series(ma, ["ma1", "ma2"]), data.t, 0 * data.t)
    root = np.linalg.cholesky(C)
    X, y = (np.linalg.solve(root, x) for x in (np.ones((80, 1)), data.y))
    squares = np.linalg.lstsq(X, y)[1][0]
    return 80 * (1 + np.log(2 * np.pi * squares / 80)) + 2 * np.log(root.diagonal()).sum()


@pytest.mark.parametrize("seed", range(2))
def test_a_moving_average_is_the_best_and_its_profile_stays_invertible(seed):
    data = integrated(seed)
    model = mc.fit_lmer("y ~ 1", data, correlation="arma(t, q = 2)", reml=False)
    upper, grid = model.confint("ma1").upper.iloc[0], np.linspace(0, 1, 15)
    inside = ((1.3 + 0.7 * a, 0.3 + 0.7 * (a + b - a * b)) for a in grid[::2] for b in grid[::2])
    assert model.criterion < min(dense_ma_deviance(data, ma) for ma in inside) + 1e-6
    along = [dense_ma_deviance(data, (upper, x)) for x in np.linspace(upper - 1, 1, 40)]
    assert min(along) - model.criterion == pytest.approx(3.84, abs=0.1)


def test_a_split_that_the_data_barely_determine_gets_a_notice():
    data = series(0.5, length=3, seed=2)
    model = mc.fit_lmer("y ~ x + (1|g)", data, correlation="ar1(t | g)")
    with pytest.warns(mc.IdentifiabilityWarning, match="likely to be too low"):
        model.caic()


def test_a_correlation_of_tiny_units_is_also_shown_by_its_half_distance():
    model, seconds = (
        mc.fit_lmer("y ~ x", series(0.5), correlation=f"car1(I({c} * t) | g)") for c in (1, 1e9)
    )
    half = 1e9 * np.log(0.5) / np.log(model.residual_parameters["rho"])
    assert f"halves over a distance of {half:.4g}" in repr(seconds.summary())


def test_pearson_residuals_do_not_depend_on_the_origin_of_a_covariate():
    models = (mc.fit_lmer("y ~ x", series(0.5), dispformula=f"~ I(t + {c})") for c in (0, 2000))
    assert_allclose(*(model.residuals("pearson") for model in models), rtol=1e-6)


def test_known_variances_alone_give_weighted_least_squares():
    data = series(0.0)
    known = mc.fit_lmer("y ~ x", data, dispformula="~ offset(t / 5)")
    weighted = mc.fit_lmer("y ~ x", data, weights=np.exp(-2 * data.t / 5))
    assert_allclose(known.summary().coefficients, weighted.summary().coefficients, rtol=1e-8)


def test_a_variance_that_tends_to_zero_is_no_optimum():
    data = series(0.0).assign(first=lambda d: d.t == 0)
    data["y"] = np.where(data["first"], data.y.groupby(data.g).transform("mean") * 0.8, data.y)
    with pytest.warns(mc.ConvergenceWarning, match="variance of some rows tends to zero"):
        model = mc.fit_lmer("y ~ 1 + (1|g)", data, dispformula="~ first")
    with pytest.raises(mc.ConvergenceError, match="tends to zero"):
        model.caic()


def test_a_random_walk_is_no_optimum():
    data = series(0.0, groups=5, length=30)
    data["y"] = data.x.groupby(data.g).cumsum().groupby(data.g).cumsum()
    with pytest.warns(mc.ConvergenceWarning, match="random walk"):
        mc.fit_lmer("y ~ factor(g)", data, correlation="ar1(t | g)")


def test_a_correlation_lets_each_row_have_a_random_effect():
    data = series(0.8, groups=60).assign(row=np.arange(480), y=lambda d: d.y + 0.7 * d.x)
    model = mc.fit_lmer("y ~ 1 + (1|row)", data, correlation="ar1(t | g)")
    same = mc.fit_lmer("y ~ 1", data, correlation="arma(t | g, p = 1, q = 1)")
    assert model.criterion == pytest.approx(same.criterion, abs=1e-7)


@pytest.mark.parametrize(
    ("formula", "side", "message"),
    [
        ("(1|g)", {"correlation": "cs(1 | g)"}, "cannot be told apart from the random effects of"),
        ("(1|g)", {"correlation": "cs(1 | g)", "dispformula": "~ t"}, "cannot be told apart"),
        ("(1|g)", {"correlation": "cs(1 | g)", "weights": 1 + np.arange(240) % 3}, "told apart"),
        ("1", {"dispformula": "~ 1 | g"}, "write '~ g'"),
        ("(1|g)", {"correlation": "us(t | g)"}, "cannot be told apart"),
        ("(1|g)", {"correlation": "toep(t | g)"}, "cannot be told apart"),
        ("(1|g:t)", {"dispformula": "~ 1 + offset(0 * x)"}, "cannot be told apart"),
        ("ar1(0 + factor(t) | g) + (1|g)", {"correlation": "toep(t | g)"}, "cannot be told apart"),
        ("factor(g)", {"correlation": "cs(1 | g)"}, "cannot be estimated"),
        ("1", {"correlation": "arma(t | g, p = 5, q = 5)"}, "cannot be estimated"),
        ("1", {"correlation": "ar1(t | g:t)"}, "no group has two rows"),
        ("1", {"correlation": "ar1(I(t %/% 2) | g)"}, "repeats in 120 .* index 0 and 1"),
        ("1", {"correlation": "us(x | g)"}, "840 parameters for 240 rows, .* use car1"),
        ("1", {"correlation": "ar1(x | g)"}, "not a whole number .* use car1"),
        ("1", {"correlation": "car1(factor(t) | g)"}, "distances need numbers"),
        ("1", {"correlation": "ar1(1 | g)"}, "order of the rows has no meaning"),
        ("1", {"correlation": "ar1(t + x | g)"}, "one variable of time"),
        ("1", {"correlation": "ar1(t || g)"}, "one single bar"),
        ("1", {"correlation": "arma(t | g)"}, "not both 0"),
        ("1", {"correlation": "arma(t | g, r = 1)"}, "give p and q"),
        ("1", {"correlation": "cs(1)"}, "grouping factor after it"),
        ("1", {"correlation": "corAR1(form = ~ t | g)"}, r"did you mean 'ar1\(visit"),
        ("1", {"correlation": "ar1(time | g)"}, "'time' is not in the data"),
        ("1", {"dispformula": "x"}, "must begin with '~'"),
        ("1", {"dispformula": "~ (1|g)"}, "fixed effects and offsets"),
        ("1", {"dispformula": "~ 0 + x"}, "has no intercept"),
        ("1", {"dispformula": "~ log(fitted(.))"}, "not the fitted values"),
        ("1", {"dispformula": "~ abs(y)"}, "the response y cannot be part"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(formula, side, message):
    with pytest.raises(mc.MixedCaicError, match=message):
        mc.fit_lmer(f"y ~ {formula}", series(0.5), **side)


def test_times_in_text_get_a_notice_unless_they_count():
    data = series(0.5).assign(
        counted=lambda d: "V" + d.t.astype(str),
        named=lambda d: np.array(calendar.month_abbr[1:])[d.t],
    )
    by_number, counted = (
        mc.fit_lmer("y ~ x", data, correlation=f"ar1({t} | g)") for t in ("t", "counted")
    )
    assert counted.criterion == pytest.approx(by_number.criterion)
    with pytest.warns(mc.MixedCaicWarning, match="equal steps in the order"):
        mc.fit_lmer("y ~ x", data, correlation="ar1(named | g)")


def test_a_row_that_misses_its_time_is_dropped_with_a_notice():
    data = SLEEP.assign(t=SLEEP.Days.mask(SLEEP.index == 3))
    with pytest.warns(mc.DroppedRowsWarning, match="t is missing in 1 row"):
        model = mc.fit_lmer("Reaction ~ Days", data, correlation="ar1(t | Subject)")
    assert model.criterion == pytest.approx(model.update(data=data.drop(index=3)).criterion)


@pytest.mark.parametrize("name", ["rats_both", "mmrm", "ovary_arma", "smooth_fields"])
def test_it_is_stored_and_refitted(name):
    model = fitted(name)
    opened, refitted = (
        pickle.loads(pickle.dumps(model)),
        model.refit(model.fitted + model.residuals()),
    )
    assert repr(opened) == repr(model)
    assert repr(pickle.loads(pickle.dumps(model.summary()))) == repr(model.summary())
    assert opened.caic().caic == pytest.approx(model.caic().caic, abs=1e-8)
    assert refitted.criterion == pytest.approx(model.criterion, abs=1e-8)


def test_update_keeps_changes_and_removes_a_structure():
    model = mc.fit_lmer("Reaction ~ Days + (1|Subject)", SLEEP, correlation=AR1)
    both = model.update(". ~ . + I(Days^2)", dispformula="~Days")
    assert (both.correlation, both.dispformula) == (AR1, "~ Days")
    assert model.update(correlation=None).criterion == pytest.approx(1786.4651, abs=1e-4)
    with pytest.raises(mc.OptionError, match="for Gaussian models"):
        model.update(family="gamma")


def test_reports_name_the_structure():
    model = fitted("rats_both")
    for text in repr(model), repr(model.summary()):
        assert "Correlation: car1(Time | Rat)" in text
        assert "disp_Diet3" in text
    assert model.varcorr.sdcor.iloc[-1] == model.sigma == model.dispersion
    assert model.sigma * model.theta[0] == pytest.approx(model.varcorr.sdcor.iloc[0])


def test_tables_score_plain_models_by_the_same_method():
    model = fitted("sleep")
    plain = model.update(correlation=None)
    with pytest.warns(mc.SelectionWarning, match="marginal AIC that is lower by 15.5"):
        table = mc.compare(plain, model)
    assert table.caic[0] == pytest.approx(plain.caic("exact").caic)
    assert table.correlation[1] == AR1
    test = mc.anova(plain, model, refit=False).loc[1]
    assert (test.df, test.chisq) == (1, pytest.approx(plain.criterion - model.criterion))


def test_a_gap_that_other_terms_may_cause_is_not_blamed_on_the_correlation():
    data = series(0.0).assign(v=lambda d: d.y.groupby(d.g).transform("mean") + np.sin(d.g))
    small = mc.fit_lmer("y ~ (1|g)", data, reml=False)
    large = small.update(". ~ . + v", correlation="ar1(t | g)")
    assert large.aic < small.aic - 10
    assert len(mc.compare(small, large)) == 2  # and no notice, which would be an error here


def test_optimal_weights_measure_in_the_largest_models_covariance():
    big = fitted("sleep")
    models = [
        big,
        big.update("Reaction ~ Days + (1|Subject)", data=SLEEP[::-1]),
        big.update("Reaction ~ Days"),
    ]
    R = big.sigma**2 * dense_correlation("ar1", big.residual_parameters, SLEEP.Days, SLEEP.Subject)
    errors = np.array([(SLEEP.Reaction - m.fitted).sort_index() for m in models])
    gram, df = errors @ np.linalg.solve(R, errors.T), [m.caic().df for m in models]
    best = optimize.minimize(
        lambda w: w @ gram @ w + 2 * w @ df,
        np.full(3, 1 / 3),
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert_allclose(mc.model_average(models).weights, best.x, atol=1e-4)


def test_the_bootstrap_agrees_with_the_exact_df():
    model = mc.fit_lmer(
        "y ~ x + (1|g)", series(0.3, 40), correlation="ar1(t | g)", dispformula="~ x"
    )
    assert model.caic("bootstrap", n_boot=60, seed=1).df == pytest.approx(model.caic().df, rel=0.1)


@pytest.mark.parametrize("name", ["sigma", "rho", "disp_x", "sd_(Intercept)|g", "x"])
def test_the_dense_deviance_at_the_end_of_a_profile_is_the_cutoff(name):
    data = series(0.4, groups=12, length=6, seed=2).assign(x=lambda d: d.x + 3)
    model = mc.fit_lmer(
        "y ~ x + (1|g)", data, correlation="ar1(t | g)", dispformula="~ x", reml=False
    )
    sd = model.varcorr.sdcor.iloc[0]
    estimates = pd.concat(
        [
            model.fixef,
            model.residual_parameters,
            pd.Series({"sigma": model.sigma, "sd_(Intercept)|g": sd}),
        ]
    )
    others, same = estimates.index.drop(name), np.equal.outer(*[data.g.to_numpy()] * 2)

    def deviance(x, held):
        at = dict(zip(others, x, strict=True)) | {name: held}
        s = at["sigma"] * np.exp(at["disp_x"] * data.x.to_numpy())
        V = (
            dense_correlation("ar1", at, data.t, data.g) * np.outer(s, s)
            + at["sd_(Intercept)|g"] ** 2 * same
        )
        r, (sign, log) = (
            data.y.to_numpy() - at["(Intercept)"] - at["x"] * data.x.to_numpy(),
            np.linalg.slogdet(2 * np.pi * V),
        )
        return r @ np.linalg.solve(V, r) + log if sign > 0 and abs(at.get("rho")) < 1 else 1e9

    upper = model.confint(name).upper.iloc[0]
    least = optimize.minimize(deviance, estimates[others], upper, method="Powell", tol=1e-9).fun
    assert least - model.criterion == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


@pytest.mark.parametrize("name", ["ovary_arma", "fields_gau", "trial_toep"])
def test_both_kinds_of_interval_cover_each_estimate(name):
    model = fitted(name)
    estimates = model.residual_parameters
    for options in {}, {"method": "bootstrap", "n_boot": 20, "level": 0.9, "seed": 1}:
        ends = model.confint(estimates.index, n_jobs=1, **options)
        assert ((ends.lower < estimates) & (estimates < ends.upper)).all()


def test_a_search_carries_a_structure_and_chooses_among_others():
    data = series(0.6, groups=40).assign(y=lambda d: d.y * np.exp(0.15 * d.t))
    start = mc.fit_lmer("y ~ x + (1|g)", data, correlation="arma(t | g, q = 1)")
    carried = mc.step_caic(start)
    assert set(carried.history.correlation) == {start.correlation}
    with pytest.warns(mc.SelectionWarning, match=r"ar1\(t \| g\).* differs only in"):
        chosen = mc.step_caic(
            start.update(correlation=None),
            correlation_candidates=["ar1(t | g)", "arma(t | g, q = 1)"],
            dispersion_candidates=["~ t", "~ x"],
        )
    assert chosen.model.dispformula == "~ t"
    scored = chosen.history[chosen.history.failure.isna()]
    for row in scored.iloc[[0, 1, -1]].itertuples():
        side = {
            k: None if pd.isna(v := getattr(row, k)) else v for k in ("correlation", "dispformula")
        }
        assert mc.fit_lmer(row.formula, data, **side).caic("exact").caic == pytest.approx(row.caic)
    assert chosen.caic == scored.caic.min()


def test_the_iterative_back_end_takes_what_keeps_its_pattern():
    data = series(0.5, groups=300).assign(
        h=lambda d: np.random.default_rng(1).integers(200, size=len(d))
    )
    data["y"] += np.sin(data.h)
    exact = mc.fit_lmer("y ~ x + (1|g) + (1|h)", data, dispformula="~ x")
    probed = exact.update(backend="iterative")
    assert probed.caic().caic == pytest.approx(exact.caic().caic, abs=2 * probed.caic().df_se)
    assert_allclose(probed.residual_parameters, exact.residual_parameters, atol=1e-3)
    with pytest.raises(mc.OptionError, match="use an exact back end"):
        probed.update(correlation="ar1(t | g)")


def test_one_close_pair_does_not_hide_the_correlation_of_distant_visits():
    """Days 0 and 1 of one subject disagree, which makes a negative rho an optimum too."""
    data = series(0.7, groups=60).assign(day=lambda d: 30 * d.t + d.g % 2 * d.t)
    data.loc[1, ["day", "y"]] = 1, -data.y[0]
    steps, time = (mc.fit_lmer("y ~ x", data, correlation=f"{c}(day | g)") for c in ("ar1", "car1"))
    assert steps.criterion == pytest.approx(time.criterion, abs=1e-6)
    for orders in "p = 2", "p = 1, q = 1":
        assert (
            steps.update(correlation=f"arma(day | g, {orders})").criterion < steps.criterion + 1e-6
        )
