"""The adapter in the real marginaleffects. Under Python 3.11, `make installs` runs these tests."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from model_kinds import KINDS, kinds_data, model_of_kind
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mixedcaic as mc

me = pytest.importorskip("marginaleffects", reason="marginaleffects needs Python 3.12")

# marginaleffects calls this method of polars for every factor.
pytestmark = pytest.mark.filterwarnings("ignore:`cat.get_categories:DeprecationWarning")

DATA, SLEEP = kinds_data(), mc.load_dataset("sleepstudy")


def numbers(result):
    return np.column_stack([result["estimate"], result["std_error"]])


def delta(function, at, covariance, step=1e-4):
    """A function's values and standard errors, by central differences."""
    at = np.asarray(at)
    J = np.column_stack([function(at + h) - function(at - h) for h in step * np.eye(at.size)])
    variances = np.diag(J @ np.asarray(covariance) @ J.T) / (2 * step) ** 2
    return np.column_stack([function(at), np.sqrt(variances)])


@pytest.mark.parametrize("re_form", [False, None])
@pytest.mark.parametrize("kind", KINDS)
def test_predictions_are_those_of_predict(kind, re_form):
    model = model_of_kind(kind)
    found = me.predictions(mc.for_marginaleffects(model, re_form=re_form))
    expected = model.predict(type="response", re_form=re_form, se_fit=True)
    assert_allclose(numbers(found), expected, rtol=1e-7)


@pytest.mark.parametrize("scale", ["link", "conditional", "zprob", "zlink", "disp"])
def test_so_they_are_on_every_scale(scale):
    model, rows = model_of_kind("hurdle"), DATA[["x", "f", "g"]].head(7)
    found = me.predictions(mc.for_marginaleffects(model, type=scale, re_form=None), newdata=rows)
    assert_allclose(numbers(found), model.predict(rows, type=scale, se_fit=True), rtol=1e-7)


def test_the_slope_of_sleepstudy_is_that_of_lme4():
    wrapped = mc.for_marginaleffects(mc.fit_lmer("Reaction ~ Days + (Days|Subject)", SLEEP))
    assert_allclose(numbers(me.avg_slopes(wrapped)), [[10.46729, 1.54579]], rtol=1e-4)


@pytest.mark.parametrize("kind", ["residuals", "smooth", "slopes", "gamma"])
def test_contrasts_and_trends_are_those_of_marginal_means(kind):
    model = model_of_kind(kind)
    wrapped, columns = mc.for_marginaleffects(model, type="link"), ["estimate", "se"]
    contrasts = mc.marginal_means(model, "f").contrast({"b": [-1, 1, 0], "c": [-1, 0, 1]})
    found = me.avg_comparisons(wrapped, variables="f")
    assert list(found["contrast"]) == ["b - a", "c - a"]
    assert_allclose(numbers(found), contrasts[columns], rtol=1e-6)
    name = "z" if kind == "smooth" else "x"
    trend = mc.marginal_means(model, trend=name, at={name: 0.3}).table
    found = me.slopes(wrapped, variables=name, newdata=me.datagrid(wrapped, **{name: 0.3}))
    assert_allclose(numbers(found), trend[columns], rtol=1e-5)


def test_a_binomial_model_has_the_dense_delta_method():
    model, x = model_of_kind("binomial"), DATA["x"].to_numpy()
    wrapped = mc.for_marginaleffects(model)

    def expected(beta):
        a, b, c = (special.expit(beta[0] + beta[1] * x + own).mean() for own in (0, *beta[2:]))
        slopes = stats.logistic.pdf(model.X @ beta) * beta[1]
        return np.array([b - a, c - a, slopes.mean(), b / a, c / a, slopes @ DATA["n"] / 240])

    found = [
        me.avg_slopes(wrapped),
        me.avg_comparisons(wrapped, variables="f", comparison="ratio"),
    ]
    dense = delta(expected, model.fixef, model.vcov)
    assert_allclose(numbers(found[0]), dense[:3], rtol=1e-6)
    assert_allclose(numbers(found[1]), dense[3:5], rtol=2e-4)
    weighted = me.avg_slopes(wrapped, variables="x", wts="n")
    assert_allclose(numbers(weighted), dense[5:] / DATA["n"].mean(), rtol=1e-6)


def test_a_hurdle_model_has_the_errors_of_all_three_formulas():
    y, x, z = (DATA[name].to_numpy() for name in ("zeros", "x", "z"))

    def parts(b, x, z):
        mean, size = np.exp(b[0] + b[1] * x), np.exp(b[4] + b[5] * z)
        return special.expit(b[2] + b[3] * x), mean, (size, size / (size + mean))

    def loss(b):
        zero, _, law = parts(b, x, z)
        positive = np.log1p(-zero) + stats.nbinom.logpmf(y, *law) - stats.nbinom.logsf(0, *law)
        return -np.where(y == 0, np.log(zero), positive).sum()

    def expected(b):
        def mean(x, z):
            zero, untruncated, law = parts(b, x, z)
            return np.mean((1 - zero) * untruncated / stats.nbinom.sf(0, *law))

        return np.array([mean(x + 0.5, z) - mean(x - 0.5, z), mean(x, z + 0.5) - mean(x, z - 0.5)])

    best, steps = optimize.minimize(loss, np.zeros(6), jac="3-point").x, 1e-3 * np.eye(6)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * loss(best + s * h + t * k) for s, t in signs) / 4e-6 for h in steps]
        for k in steps
    ]
    sides = {"ziformula": "~ x", "dispformula": "~ z"}
    model = mc.fit_glmer("zeros ~ x", DATA, family="truncated_nbinom2", **sides)
    found = me.avg_comparisons(mc.for_marginaleffects(model))
    assert list(found["term"]) == ["x", "z"]
    assert_allclose(numbers(found), delta(expected, best, np.linalg.inv(hessian)), rtol=1e-4)


def test_the_slopes_of_groups_have_the_errors_of_hendersons_equations():
    model = mc.fit_lmer("Reaction ~ Days + (Days|Subject)", SLEEP)
    Lambda = model.Lambda.toarray()
    C = np.hstack([model.X, model.Z @ Lambda])
    inverse = np.linalg.inv(C.T @ C + np.diag(np.arange(38) >= 2))
    each = np.hstack([np.tile([0, 1], (18, 1)), Lambda[1::2]])
    solution, covariance = inverse @ C.T @ SLEEP["Reaction"], model.sigma**2 * inverse
    dense = delta(lambda b: np.append(each @ b, (each @ b).mean()), solution, covariance)
    wrapped = mc.for_marginaleffects(model, re_form=None)
    assert_allclose(numbers(me.avg_slopes(wrapped, by="Subject")), dense[:-1], rtol=1e-5)
    assert_allclose(numbers(me.avg_slopes(wrapped)), dense[-1:], rtol=1e-5)


def test_a_slope_of_zero_far_from_the_origin_keeps_its_error():
    flat = SLEEP["Reaction"] - np.polyfit(SLEEP["Days"], SLEEP["Reaction"], 1)[0] * SLEEP["Days"]
    model = mc.fit_lmer("y ~ year + (1|Subject)", SLEEP.assign(y=flat, year=SLEEP["Days"] + 2000))
    estimate, se = numbers(me.avg_slopes(mc.for_marginaleffects(model)))[0]
    assert estimate == pytest.approx(0, abs=1e-6)
    assert se == pytest.approx(0.8042, rel=1e-4)  # lme4's, for Days


@pytest.mark.parametrize(
    ("term", "column", "labels"),
    [
        ("`a ~ b`", DATA["f"], ["b - a", "c - a"]),
        ("`a ~ b`", pd.Categorical(DATA["f"], ["c", "d", "a", "b"]), ["a - c", "b - c"]),
        ("factor(`a ~ b`)", DATA["t"] % 3 * 2 + 4, ["6 - 4", "8 - 4"]),
        ("`a ~ b`", pd.Categorical(DATA["t"] % 3 + 1), ["2 - 1", "3 - 1"]),
        ("`a ~ b`", DATA["z"] > 0.5, ["True - False"]),
        ("`a ~ b`", DATA["t"] % 2, ["1 - 0"]),
    ],
)
def test_a_factor_of_any_type_is_compared_with_its_reference(term, column, labels):
    unused = {"group": 1, "gaps": np.nan, "day": pd.Timestamp(2020, 1, 1), "lists": [[1]] * 240}
    model = mc.fit_lmer(f"y ~ {term} + (1|g)", DATA.assign(**{"a ~ b": column}, **unused))
    found = me.avg_comparisons(mc.for_marginaleffects(model, re_form=None))
    assert list(found["contrast"]) == labels
    expected = mc.coefficient_table(model)[["estimate", "se"]][1:]
    assert_allclose(numbers(found), expected, rtol=1e-7)


@pytest.mark.parametrize("dtype", ["category", object])
@pytest.mark.parametrize("given", [[1, 2], ["1", "2"]])
def test_a_number_names_a_level_and_not_its_position(dtype, given):
    data = DATA.assign(k=(DATA["t"] % 3 + 1).astype(str).astype(dtype))
    wrapped = mc.for_marginaleffects(mc.fit_lmer("y ~ k", data))
    means = data.groupby("k", observed=True)["y"].mean()
    found = me.predictions(wrapped, newdata=pd.DataFrame({"k": given}))
    assert_allclose(found["estimate"], means[["1", "2"]])
    found = me.avg_comparisons(wrapped, variables={"k": given})
    assert_allclose(found["estimate"], means["2"] - means["1"])


def test_a_model_without_predictors_has_its_mean():
    model = mc.fit_lmer("y ~ 1 + (1|g)", DATA)
    groups = DATA.groupby("g")["y"].mean()
    found = me.avg_predictions(mc.for_marginaleffects(model))
    assert_allclose(numbers(found), [[groups.mean(), groups.sem()]], rtol=1e-5)


def test_transforms_keep_what_they_learned():
    model = mc.fit_lmer("log(size) ~ scale(x) + poly(z, 2) + (1|g)", DATA)
    wrapped = mc.for_marginaleffects(model, re_form=None)
    grid = me.datagrid(wrapped, x=[0, 1], g=[103])
    expected = model.predict(
        {"x": [0, 1], "z": [DATA["z"].mean()] * 2, "g": [103] * 2}, se_fit=True
    )
    assert_allclose(numbers(me.predictions(wrapped, newdata=grid)), expected, rtol=1e-7)


def test_the_rows_are_those_with_weight_and_keep_an_offset_given_as_an_array():
    data, weights = DATA.assign(x=DATA["x"].where(DATA.index != 3)), DATA["t"] > 0
    options = {"family": "poisson", "offset": DATA["o"].to_numpy(), "weights": weights}
    with pytest.warns(mc.DroppedRowsWarning):
        model = mc.fit_glmer("count ~ x + (1|g)", data, **options)
    wrapped, used = mc.for_marginaleffects(model), data[weights].dropna()
    dense = delta(lambda b: np.exp(b[0] + b[1] * used["x"] + used["o"]), model.fixef, model.vcov)
    assert_allclose(numbers(me.predictions(wrapped)), dense, rtol=1e-6)
    with pytest.raises(mc.DataError, match=r"needs a column '\(offset\)'"):
        me.predictions(wrapped, newdata=used)


def test_grids_hypotheses_plots_and_pickles():
    model = model_of_kind("slopes")
    wrapped = pickle.loads(pickle.dumps(mc.for_marginaleffects(model)))
    means = mc.marginal_means(model, "f")
    found = me.predictions(wrapped, newdata="balanced", by="f")
    assert_allclose(numbers(found), means.table[["estimate", "se"]], rtol=1e-7)
    found = me.predictions(wrapped, newdata="balanced", by="f", hypothesis="b0 - b1 = 0")
    assert_allclose(numbers(found), means.pairs()[["estimate", "se"]][:1], rtol=1e-7)
    drawn = me.plot_predictions(wrapped, condition="f", draw=False)
    assert_allclose(sorted(drawn["estimate"]), sorted(means.table["estimate"]))
    assert "std_error" not in me.avg_predictions(wrapped, vcov=False).columns


def test_what_has_no_answer_is_refused():
    model = model_of_kind("slopes")
    wrapped = mc.for_marginaleffects(model, re_form=None)
    with pytest.raises(mc.DataError, match=r"missing values in .*x"):
        me.avg_predictions(wrapped, newdata=DATA.assign(x=DATA["x"].where(DATA.index != 3)))
    with pytest.raises(mc.DataError, match=r"lacks the columns .*g"):
        me.predictions(wrapped, newdata=DATA[["x", "f"]])
    with pytest.raises(mc.DataError, match=r"not seen.*re_form"):
        me.predictions(wrapped, newdata=DATA.assign(g=1))
    with pytest.raises(mc.OptionError, match="no vcov='HC3'"):
        me.predictions(wrapped, vcov="HC3")
    with pytest.raises(ValueError, match="vcov"):
        me.predictions(mc.for_marginaleffects(model), vcov=model.vcov.to_numpy())
    for options in {}, {"joint": True}:
        with pytest.raises(mc.OptionError, match="coefficient_table"):
            me.hypotheses(wrapped, **options)
    with pytest.raises(mc.DataError, match=r"sqrt\(t\) is undefined"):
        me.avg_slopes(mc.for_marginaleffects(mc.fit_lmer("y ~ sqrt(t)", DATA)))
    with pytest.raises(mc.DataError, match=r"reserves the names .*group"):
        mc.for_marginaleffects(mc.fit_lmer("y ~ group", DATA.rename(columns={"f": "group"})))


def test_what_is_not_estimable_is_refused():
    data = DATA.assign(h=DATA["z"] > 0.5, twice=2 * DATA["x"]).query("f != 'c' or h")
    with pytest.warns(mc.CollinearityWarning):
        gap, repeated = (mc.fit_lmer(formula, data) for formula in ("y ~ f * h", "y ~ x + twice"))
    with pytest.raises(mc.DataError, match="twice was dropped as collinear"):
        mc.for_marginaleffects(repeated)
    with pytest.raises(mc.DataError, match="not estimable"):
        me.avg_comparisons(mc.for_marginaleffects(gap), variables="h")
    rows = data.query("f == 'a'")
    found = me.avg_comparisons(mc.for_marginaleffects(gap), variables="h", newdata=rows)
    assert found["estimate"][0] == pytest.approx(rows.groupby("h")["y"].mean().diff().iloc[1])


def test_a_number_that_is_cut_into_levels_gets_a_notice():
    with pytest.warns(mc.MixedCaicWarning, match="jump with 'Days'"):
        mc.for_marginaleffects(mc.fit_lmer("Reaction ~ factor(Days > 4)", SLEEP))


def test_the_example_in_the_manual_runs():
    page = (Path(__file__).parents[3] / "docs/reporting.md").read_text("utf-8")
    (block,), names = re.findall(r"^```py\n(.*?)^```", page, re.MULTILINE | re.DOTALL), {"mc": mc}
    exec(block, names)
    assert list(names["effects"]["term"]) == ["age", "urban"]
