"""t2() and the bases "cc", "re" and "fs" as parts of ordinary models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tensors import DATA, NEWDATA, fitted
from untidy import divergence

import mixedcaic as mc

FS = "s(x, g, bs = 'fs', xt = 'cr', k = 5)"


def assert_same_fit(one, other):
    assert_allclose(one.fitted.sort_index(), other.fitted.sort_index(), atol=1e-6)
    assert one.caic().caic == pytest.approx(other.caic().caic, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "singular", "reml"),
    [
        ("surface ~ t2(x, z, k = 4)", False, True),
        ("season ~ s(hour, bs = 'cc', k = 6) + s(g, bs = 're')", False, False),
        ("curves ~ s(x, g, bs = 'fs', k = 4)", False, True),
        ("additive ~ t2(x, z, k = 4) + (1 | g)", True, True),
        ("additive ~ s(x, k = 5) + s(x, g, bs = 'fs', k = 4)", True, True),
    ],
)
def test_the_exact_df_are_central_differences_of_refits(formula, singular, reml):
    data = DATA.head(70)
    model = mc.fit_lmer(formula, data, reml=reml)
    assert model.singular == singular
    expected = divergence(model, data[formula.split()[0]].to_numpy())
    assert model.caic("exact").df == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "reduced"),
    [
        ("additive ~ t2(x, z)", 't2(x, z, reduced = c("rr", "nr"))'),
        (
            "additive ~ arm + t2(x, z, k = 4, by = arm)",
            'arm + t2(x, z, k = 4, by = arm, reduced = c("A.nr", "B.rr"))',
        ),
        ("curves ~ t2(u, v, by = arm)", 't2(u, v, by = arm, reduced = c("A", "B.nr", "B.rn"))'),
        ("curves ~ t2(log(w), u - v)", "log(w) + I(u - v) + log(w):I(u - v)"),
        ("curves ~ t2(u, v, by = w)", "w + w:u + w:v + w:u:v"),
        (
            "additive ~ z + s(u, g, bs = 'fs', k = 4) + s(x)",
            'z + s(u, g, bs = "fs", k = 4, reduced = c("r", "2")) + s(x)',
        ),
        ("additive ~ z + s(v, bs = 'cc') + s(x) + (1 | g)", "z + s(x) + (1 | g)"),
    ],
)
def test_a_reduced_model_is_an_ordinary_one(formula, reduced):
    model = mc.fit_lmer(formula, DATA)
    smaller = pickle.loads(pickle.dumps(model.caic().reduced_model))
    assert smaller.formula.partition(" ~ ")[2] == reduced
    assert not smaller.singular
    assert smaller.edf.sum() == pytest.approx(model.edf.sum(), abs=1e-5)
    assert smaller.formula in str(smaller.summary())
    expected = model.predict(NEWDATA, se_fit=True)
    for twin in smaller, mc.fit_lmer(smaller.formula, DATA), smaller.update(data=DATA[::-1]):
        assert_same_fit(twin, model)
        assert_allclose(twin.predict(NEWDATA, se_fit=True), expected, atol=1e-5)
    for label in smaller.summary().smooths.index:
        ours, theirs = (m.smooth(label, NEWDATA)[["fit", "se"]] for m in (smaller, model))
        assert_allclose(ours, theirs, atol=1e-5)


def test_a_reduced_glmm():
    model = mc.fit_glmer(
        "successes ~ t2(x, z, k = 4, full = TRUE)", DATA.head(80), family="poisson"
    )
    smaller = model.caic().reduced_model
    assert "reduced" in smaller.formula
    assert_same_fit(mc.fit_glmer(smaller.formula, DATA.head(80), family="poisson"), model)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("surface ~ t2(x, z, k = c(4, 6))", "surface ~ t2(z, x, k = c(6, 4))"),
        ("surface ~ t2(x, z, bs = 'tp')", "surface ~ t2(1e9 * x, z + 1e6, bs = 'tp')"),
        ("surface ~ t2(x, k = 7)", "surface ~ s(x, bs = 'cr', k = 7)"),
        ("curves ~ s(g, bs = 're') + s(g, x, bs = 're')", "curves ~ (x || g)"),
        ("curves ~ s(g, arm, bs = 're')", "curves ~ (1 | g:arm)"),
        ("curves ~ s(g, bs = 're', by = w)", "curves ~ (0 + w | g)"),
        (f"curves ~ {FS}", "curves ~ s(g, 1e-6 * x + 1e-5, bs = 'fs', xt = 'cr', k = 5)"),
        (
            "season ~ s(hour, bs = 'cc', knots = c(0, 24))",
            "season ~ s(hour * pi / 12 - pi, bs = 'cc', knots = c(-pi, pi))",
        ),
        ("season ~ s(u, bs = 'cc')", "season ~ s(u * pi, bs = 'cc', knots = c(0, pi))"),
    ],
)
def test_spellings_of_one_model(one, other):
    assert_same_fit(mc.fit_lmer(one, DATA), mc.fit_lmer(other, DATA[::-1]))


def test_untidy_data():
    terms = "t2(x, z, k = 4) + s(hour, {}, bs = 'fs', xt = 'cc', k = 5, knots = c(0, 24))"
    untidy = DATA.assign(
        g=pd.Categorical(DATA.g, ["unused", *sorted(set(DATA.g), reverse=True)], ordered=True),
        id=DATA.g.str[1:].astype("Int64"),
        z=DATA.z.astype("Float64"),
    ).rename(lambda row: f"row {row:03d}")
    untidy.loc["row 003", ["g", "id"]] = untidy.loc["row 005", "z"] = None
    tidy = mc.fit_lmer(f"days ~ {terms.format('g')}", DATA.drop([3, 5]))
    for group in "g", "factor(id)":
        with pytest.warns(mc.DroppedRowsWarning):
            model = mc.fit_lmer(f"days ~ {terms.format(group)}", untidy.sample(300, random_state=1))
        assert_same_fit(model, tidy)
        assert list(model.predict(untidy).isna().to_numpy().nonzero()[0]) == [3, 5]
        assert len(model.smooth(f"s(hour,{group})")) == 12 * 100
        assert model.smooth(f"s(hour,{group})", untidy).fit.isna().sum() == 1


def test_a_product_that_is_zero_in_every_row_is_dropped():
    arm, zero = np.linspace(-1, 1, 41), np.zeros(41)
    cross = pd.DataFrame({"x": np.append(arm, zero), "z": np.append(zero, arm)})
    cross["y"] = np.sin(3 * cross.x) + cross.z**2 + DATA.u[:82]
    with pytest.warns(mc.CollinearityWarning, match="Fx3"):
        assert mc.fit_lmer("y ~ t2(x, z, bs = 'tp')", cross).X.shape[1] == 3


@pytest.mark.parametrize("name", ["cc_period", "t2_cyclic", "fs_cyclic"])
def test_values_beyond_the_period_come_round(name):
    model = pickle.loads(pickle.dumps(fitted(name)))
    for turns in -3, 1000:
        moved = DATA.assign(hour=DATA.hour + 24 * turns)
        assert_allclose(model.predict(moved), fitted(name).fitted, atol=1e-9)


def test_re_form_treats_the_factor_of_a_smooth_as_any_other():
    model, bars = fitted("re"), mc.fit_lmer("curves ~ w + s(x) + (x || g)", DATA)
    for ours, theirs in (False, False), ("g", "g"), ("s(x,g)", "(0 + x | g)"):
        expected = bars.predict(NEWDATA, re_form=theirs, se_fit=True)
        assert_allclose(model.predict(NEWDATA, re_form=ours, se_fit=True), expected, atol=1e-6)
    assert_allclose(model.ranef["s(g)"]["(Intercept)"], bars.ranef["g"]["(Intercept)"], atol=1e-6)
    with pytest.raises(mc.OptionError, match=r"factors of the model \(g\)"):
        model.predict(re_form="h")


@pytest.fixture(scope="module")
def curves():
    """A model, and the covariance that its groups' curves give to the rows of one group."""
    model = mc.fit_lmer(f"curves ~ s(x) + {FS}", DATA)
    rows = np.flatnonzero(DATA.g == "g01")[:6]
    U = model.sigma * (model.Z @ model.Lambda).toarray()[rows, 8:]
    return model, DATA.iloc[rows], U @ U.T


def test_an_unseen_level_has_no_curve_and_the_whole_variance(curves):
    model, rows, covariance = curves
    new = rows.assign(g="new")
    with pytest.raises(mc.DataError, match=r"'g' has levels that the model has not seen: 'new'"):
        model.predict(new)
    with pytest.raises(mc.DataError, match="no effects for the levels 'new'"):
        model.smooth("s(x,g)", new)
    population = model.predict(new[["x"]], re_form=False, se_fit=True)
    found = model.predict(new, allow_new_levels=True, se_fit=True)
    assert_allclose(found.fit, population.fit)
    assert_allclose(found.se**2, population.se**2 + covariance.diagonal())


def test_simulation_draws_the_curves_of_groups_and_keeps_the_others(curves):
    model, rows, covariance = curves
    noise = model.sigma**2 * np.eye(6)
    new = {"newdata": rows.assign(g="new"), "re_form": None, "allow_new_levels": True}
    for options in {"newdata": rows}, new:
        draws = model.simulate(2000, seed=1, **options)
        assert_allclose(draws.mean(axis=1), model.predict(rows, re_form=False), atol=0.1)
        assert_allclose(np.cov(draws), covariance + noise, atol=0.12)
    held = model.simulate(1000, seed=1, newdata=rows, re_form="g")
    assert_allclose(held.mean(axis=1), model.predict(rows), atol=0.06)


def test_intervals_for_each_variance():
    model = fitted("t2_boundary")
    names = [f"sd_(Smooth)|t2(x,z).{part}" for part in ("rr", "nr", "rn")]
    lower, upper = model.confint(names).to_numpy().T
    assert list(lower[:2]) == [0, 0]
    assert lower[2] < model.varcorr.sdcor[3] < upper[2]
    bars = mc.fit_lmer("curves ~ x + (1 | g)", DATA)
    assert_allclose(bars.update(". ~ x + s(g, bs = 're')").confint(), bars.confint(), atol=1e-5)


def test_the_bootstrap_draws_the_curves_of_groups():
    model = fitted("fs_cr")
    lower, upper = model.confint("(Intercept)", method="bootstrap", n_boot=100, seed=1).iloc[0]
    assert upper - lower == pytest.approx(2 * 1.96 * np.sqrt(model.vcov.iloc[0, 0]), rel=0.25)


def test_update_adds_and_removes_them():
    model = mc.fit_lmer("surface ~ w + s(x, g, bs = 'fs', k = 4) + (1 | g:arm)", DATA.head(150))
    updated = model.update(". ~ . - s(x, g) - (1 | g:arm) + t2(x, z) + (1 | g)", data=DATA)
    assert_same_fit(updated, fitted("t2"))


@pytest.mark.parametrize("other", ["s(x)", "(1 | h)"])
def test_many_levels_stay_sparse(other):
    rng, n = np.random.default_rng(1), 3000
    data = {"g": (np.arange(n) // 10).astype(str), "h": rng.integers(10, size=n)}
    data |= {"x": rng.uniform(size=n), "y": rng.normal(size=n)}
    model = mc.fit_lmer(f"y ~ {other} + {FS}", data, backend="native")
    assert model.Z.nnz <= 13 * n
    assert model._fit.random.symbolic.pattern.value_start[-1] < 15 * model.Z.shape[1]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(hour, bs = 're')", r"needs a factor.*write factor\(hour\)"),
        ("s(x, hour, bs = 'fs')", "needs a factor"),
        ("s(x, g, arm, bs = 'fs')", "takes one factor"),
        ("s(0 * x, g, bs = 're')", "zero in every row"),
        ("s(x, x > 2, bs = 'fs')", "the same in every row"),
        ("s(g, bs = 're') + (1 | g)", "cannot be told apart"),
        ("t2(x, g)", "only numbers can be smoothed"),
        ("t2(x, z, k = 50)", "2,500 functions"),
        ("t2(x, z, k = 2)", "k = 2 is too small"),
        ("t2(x, round(z / 10))", "above the number of distinct values"),
        ("t2(x, z, m = 3)", "a cubic spline has m = 2"),
        ("t2(x, z, reduced = 'xx')", "the parts are 'rr', 'nr', 'rn'"),
        ("s(hour, bs = 'cc', knots = c(0, 12))", "outside the period"),
        ("s(hour, bs = 'cc', k = 6, knots = c(0, 8, 16, 24))", "or all k knots"),
        ("s(round(hour), bs = 'cc', knots = seq(0, 1, length = 5))", "same point of the period"),
    ],
)
def test_errors(term, message):
    with pytest.raises(mc.MixedCaicError, match=message):
        mc.fit_lmer(f"curves ~ {term}", DATA)
