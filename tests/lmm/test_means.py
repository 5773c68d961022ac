"""Tests of terms, marginal means and R squared, against R's packages and other spellings."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from records import read_record

import mixedcaic as mc

RECORDED = read_record("tests")["models"]
every_method = pytest.mark.parametrize(
    ("name", "ddf"), [(name, ddf) for name, r in RECORDED.items() for ddf in r["methods"]]
)
OATS = mc.load_dataset("Oats")
HOLED = OATS[(OATS.Variety != "Victory") | (OATS.nitro > 0)]


@cache
def fitted(name):
    r = RECORDED[name]
    data = mc.load_dataset(r["data"])
    data = data[(data.index + 1) * r["gaps"] % 11 > 2] if r["gaps"] else data
    if r["family"] == "gaussian":
        return mc.fit_lmer(r["formula"], data)
    return mc.fit_glmer(r["formula"], data, family=r["family"])


def assert_agree(table, expected):
    assert_allclose(np.array(table, float), np.array(expected, float), rtol=1e-3, atol=1e-9)


@every_method
@pytest.mark.parametrize("kind", [2, 3])
def test_the_terms_are_tested_as_in_lmertest_and_car(name, ddf, kind):
    table = mc.anova(fitted(name), type=kind, ddf=ddf)
    theirs = RECORDED[name]["methods"][ddf][f"type{kind}"]
    assert list(table.index) == theirs["terms"]
    assert_agree(table, theirs["values"])


@every_method
def test_means_and_contrasts_are_those_of_emmeans(name, ddf):
    r, theirs = RECORDED[name], RECORDED[name]["methods"][ddf]["means"]
    options = {key: r.get(key) for key in ("factors", "by", "at", "trend")} | {"ddf": ddf}
    means, back = (
        mc.marginal_means(fitted(name), type=x, **options) for x in ("link", theirs["type"])
    )
    assert_agree(means.table.iloc[:, -5:], theirs["table"])
    assert_agree(back.table.iloc[:, -5:], theirs["back"])
    assert_agree(means.pairs().iloc[:, -5:-1], np.array(theirs["pairs"])[:, :-1])
    # R's distribution of the range has eight decimals.
    assert_allclose(means.pairs().p, np.array(theirs["pairs"], float)[:, -1], rtol=1e-3, atol=1e-6)
    assert_agree(back.pairs("none")[["estimate", "se"]], theirs["ratios"])
    for adjust in ("holm", "bonferroni"):
        assert_agree(means.pairs(adjust).p, theirs[adjust])


def test_r2_counts_an_uncorrelated_slope_which_performance_leaves_out():
    model = fitted("sleep")
    intercept, slope, residual = model.varcorr.vcov
    days = model.X[:, 1]
    fixed, random = np.var(model.fixef["Days"] * days, ddof=1), intercept + slope * np.mean(days**2)
    assert mc.r2(model).marginal == pytest.approx(fixed / (fixed + random + residual))
    assert RECORDED["sleep"]["r2"][0] == pytest.approx(fixed / (fixed + intercept + residual), 1e-4)


@pytest.mark.parametrize("name", [name for name in RECORDED if name != "sleep"])
def test_r2_is_that_of_performance(name):
    assert_agree(mc.r2(fitted(name))[["marginal", "conditional", "icc"]], RECORDED[name]["r2"])


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
def test_no_spelling_changes_a_test_of_type_3_or_a_mean(ddf):
    model = fitted("oats_gaps")
    other = model.update(
        "yield ~ factor(nitro, ordered = TRUE) * C(Variety, contr.sum) + (1|Block/Variety)"
    )
    assert_allclose(mc.anova(other, ddf=ddf).iloc[[1, 0, 2]], mc.anova(model, ddf=ddf), rtol=1e-5)
    tables = (mc.marginal_means(m, "nitro", ddf=ddf).table for m in (model, other))
    assert_allclose(*tables, rtol=1e-5)


def test_a_linear_model_has_the_classical_f_test():
    full = mc.fit_lmer("yield ~ Variety + nitro", HOLED, weights=HOLED.nitro + 1)
    squares = [(m.residuals("pearson") ** 2).sum() for m in (full, full.update(". ~ nitro"))]
    expected = [2, 62, (squares[1] / squares[0] - 1) * 62 / 2]
    for ddf in ("satterthwaite", "kenward-roger"):
        assert_allclose(mc.anova(full, ddf=ddf).iloc[0, :3], expected)


def test_what_an_empty_cell_hides_is_said_to_be_not_estimable():
    with pytest.warns(mc.CollinearityWarning):
        model = mc.fit_lmer("yield ~ Variety * factor(nitro) + (1|Block)", HOLED)
    with pytest.warns(mc.MixedCaicWarning, match="1 of 3 means are not estimable"):
        means = mc.marginal_means(model, "Variety")
    cells = HOLED.groupby(["Variety", "nitro"], observed=False)["yield"].mean().unstack()
    assert_allclose(means.table.estimate, cells.mean(axis=1, skipna=False))
    with pytest.warns(mc.MixedCaicWarning, match="2 of 3 contrasts"):
        assert means.pairs().p.isna().tolist() == [False, True, True]
    with pytest.warns(mc.MixedCaicWarning, match="no test of 'Variety'.*type=2"):
        assert mc.anova(model).num_df.tolist() == [0, 0, 5]
    assert mc.anova(model, type=2).num_df.tolist() == [2, 3, 5]


def test_a_custom_contrast_is_a_coefficient_in_another_coding():
    model = mc.fit_lmer("yield ~ C(Variety, contr.helmert) + nitro + (1|Block/Variety)", HOLED)
    found = mc.marginal_means(model, "Variety").contrast({"last": np.array([-1, -1, 2]) / 6})
    assert found.contrast.tolist() == ["last"]
    assert_allclose(found.iloc[0, 1:].astype(float), model.summary().coefficients.iloc[2])


def test_a_smooth_and_a_residual_structure_give_the_errors_of_predictions():
    data = mc.load_dataset("BodyWeight")
    at = {"Diet": ["2"], "Time": [3, 40]}
    for model in (
        mc.fit_lmer("weight ~ Diet + s(Time, k = 5) + (1|Rat)", data),
        mc.fit_lmer("weight ~ Diet * Time", data, correlation="car1(Time|Rat)"),
    ):
        table = mc.marginal_means(model, ["Diet", "Time"], at=at).table
        assert_allclose(table[["estimate", "se"]], model.predict(table, re_form=False, se_fit=True))
        slope = mc.marginal_means(model, trend="Time", at={"Diet": "2", "Time": 20}).table.estimate
        ends = model.predict({"Diet": ["2", "2"], "Time": [19.99, 20.01]}, re_form=False)
        assert slope.item() == pytest.approx(ends.diff().iloc[1] / 0.02, rel=1e-5)


def test_a_nearly_straight_smooth_is_tested_much_as_a_line_is():
    rng = np.random.default_rng(57)
    data = pd.DataFrame({"x": rng.uniform(0, 1, 100), "g": np.arange(100) % 10})
    data["y"] = 2 * data.x + rng.normal(size=10)[data.g] / 2 + rng.normal(size=100)
    curve, line = (mc.fit_lmer(f"y ~ {term} + (1|g)", data) for term in ("s(x)", "x"))
    tests = (mc.marginal_means(m, "x", at={"x": [0.02, 0.98]}).pairs() for m in (curve, line))
    assert_allclose(*(table[["df", "t"]] for table in tests), rtol=0.1)
    assert list(mc.coefficient_table(curve).index) == ["(Intercept)"]


def test_a_trend_does_not_depend_on_the_origin_and_equal_trends_have_no_test():
    near, far = (
        mc.fit_lmer("yield ~ Variety * nitro + (1|Block)", OATS.assign(nitro=OATS.nitro + shift))
        for shift in (0, 2.46e6)
    )
    tests = (mc.marginal_means(m, "Variety", trend="nitro").pairs() for m in (near, far))
    assert_allclose(*(table.iloc[:, 1:] for table in tests), rtol=1e-3)
    additive = mc.fit_lmer("weight ~ Diet + s(Time, k = 5)", mc.load_dataset("BodyWeight"))
    assert mc.marginal_means(additive, "Diet", trend="Time").pairs().p.isna().all()


def test_an_interval_that_leaves_a_falling_links_domain_keeps_its_lower_end():
    model = mc.fit_glmer("y ~ 1", {"y": [0.01, 0.1, 30]}, family="gamma", link="inverse")
    link, back = (mc.marginal_means(model, type=x).table.iloc[0] for x in ("link", "response"))
    assert link.lower < 0
    assert_allclose(back[["lower", "upper"]], [1 / link.upper, np.nan])


def test_weights_with_labels_are_matched_by_them():
    means = mc.marginal_means(fitted("machines"), "Machine")
    found = means.contrast({"c": pd.Series({"C": 1, "A": -1, "B": 0})}).estimate.item()
    assert found == pytest.approx(fitted("machines").fixef["MachineC"])


def test_r2_does_not_depend_on_the_units_of_the_weights():
    plain = mc.fit_lmer("yield ~ nitro + (1|Block)", OATS)
    assert_allclose(mc.r2(plain.update(weights=np.full(72, 100))), mc.r2(plain), rtol=1e-6)


def test_means_print_their_levels_as_text_and_say_what_they_average():
    data = OATS.assign(Variety=OATS.Variety.astype(str).replace("Victory", "<b>"))
    means = mc.marginal_means(mc.fit_lmer("yield ~ Variety + nitro + Block", data), "Variety")
    assert "Averaged over: Block\nAt nitro = 0.3" in str(means)
    assert "&lt;b&gt;" in means._repr_html_()
    with pytest.raises(TypeError, match="store their table"):
        pickle.dumps(means)


def test_tables_of_models_print_every_number_within_80_columns():
    model = fitted("oats_gaps").update(reml=False)
    models = {"full": model, "additive": model.update(". ~ . - Variety:factor(nitro)")}
    for table, column in (mc.compare(models), "caic"), (mc.anova(models), "chisq"):
        assert max(map(len, str(table).splitlines())) <= 80
        assert f"{table[column]['full']:.2f}"[:-1] in str(table)
        assert model.formula in str(table)
        assert type(pickle.loads(pickle.dumps(table))) is type(table[[column]]) is pd.DataFrame


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: mc.marginal_means(m, "variety"), "did you mean 'Variety'"),
        (lambda m: mc.marginal_means(m, "Block"), "no column of the fixed part"),
        (lambda m: mc.marginal_means(m, trend="Variety"), "used as a factor"),
        (lambda m: mc.marginal_means(m, "nitro").pairs(), "values with at="),
        (lambda m: mc.marginal_means(m, "Variety").contrast({"a": [1, -1]}), "3 numbers"),
        (lambda m: mc.marginal_means(m.update("sqrt(.) ~ ."), type="response"), "only log"),
        (lambda m: mc.marginal_means(m.update("log(.) / 2 ~ ."), type="response"), "only log"),
        (lambda m: mc.anova(m, type=1), "type must be 2 or 3"),
        (lambda m: mc.anova(m, m, type=2), "terms of one model"),
        (lambda m: mc.anova(m.update(reml=False), ddf="kenward-roger"), "needs a REML fit"),
        (lambda m: mc.anova(m.update(dispformula="~ nitro"), ddf="Kenward-Roger"), "is linear"),
        (lambda m: mc.r2(m.update(family="inverse.gaussian")), "r2 is for"),
    ],
)
def test_what_has_no_meaning_is_refused(ask, message):
    with pytest.raises(mc.OptionError, match=message):
        ask(fitted("oats_slopes"))
