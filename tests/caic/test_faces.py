"""A singular fit is scored as fitted, however its formula is spelled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from untidy import divergence, equal_cells, fan, two_arms

import mixedcaic as mc


def by_definition(model, y):
    return -2 * stats.norm.logpdf(y, model.fitted, model.sigma).sum() + 2 * divergence(model, y)


@pytest.fixture(scope="module")
def early():
    data = mc.load_dataset("Early")
    return mc.fit_lmer("cog ~ tos*trt + (tos|id)", data.assign(tos=data.age - 0.5))


def test_early_as_fitted(early):
    result = early.caic("exact")
    assert result.reduced_model.formula == "cog ~ tos * trt + rr(1 + tos | id, d = 1)"
    assert (result.df, result.loglik) == pytest.approx((86.4503, -1064.6007), abs=1e-3)


def test_early_by_the_papers_rule(early):
    with pytest.warns(mc.BoundaryWarning, match=r"as cog ~ tos \* trt \+ \(1 \| id\)"):
        result = early.caic(boundary="drop")
    assert (result.df, result.caic) == pytest.approx((84.3392, 2309.2456), abs=1e-3)


@pytest.mark.parametrize("reml", [True, False])
def test_a_fan_of_lines_keeps_its_slope(reml):
    data = fan()
    model = mc.fit_lmer("y ~ x + (x | g)", data, reml=reml)
    assert model.singular
    assert model.caic("exact").caic == pytest.approx(by_definition(model, data.y), abs=2e-3)
    assert model.caic().caic < mc.fit_lmer("y ~ x + (x || g)", data, reml=reml).caic().caic - 15


@pytest.mark.parametrize(
    "bar", ["(0 + f | g)", "(f | g)", '(relevel(f, "b") | g)', "(C(f, contr.sum) | g)"]
)
def test_the_coding_of_a_factor_does_not_matter(bar):
    data = equal_cells()
    model = mc.fit_lmer(f"y ~ f + {bar}", data)
    assert model.singular
    assert model.caic("exact").caic == pytest.approx(by_definition(model, data.y), abs=2e-3)
    assert model.caic().caic == pytest.approx(mc.fit_lmer("y ~ f + (f | g)", data).caic().caic)


def test_the_reduced_model_is_the_same_fit_and_an_ordinary_model():
    data = fan()
    model = mc.fit_lmer("y ~ x + (x | g)", data)
    result = model.caic()
    reduced = result.reduced_model
    assert reduced.formula == "y ~ x + rr(1 + x | g, d = 1)"
    assert not reduced.singular
    assert reduced.aic == pytest.approx(model.aic - 2)
    assert_allclose(reduced.predict(data, se_fit=True), model.predict(data, se_fit=True), atol=1e-6)
    assert_allclose(reduced.summary().coefficients, model.summary().coefficients, rtol=1e-5)
    assert reduced.caic().reduced_model is None
    assert mc.fit_lmer(reduced.formula, data).caic().caic == pytest.approx(result.caic, abs=1e-5)


@pytest.mark.parametrize("rank", [1, 2])
def test_a_limit_that_binds_has_the_df_of_its_own_refits(rank):
    data = mc.load_dataset("Machines")
    model = mc.fit_lmer(f"score ~ Machine + rr(0 + Machine | Worker, d = {rank})", data)
    assert model.caic("exact").df == pytest.approx(divergence(model, data.score), abs=1e-3)


def test_poisson_refits_stay_on_the_face():
    data = fan().iloc[::3]
    data = data.assign(y=np.random.default_rng(0).poisson(np.exp(data.y / 10)))
    model, limited = (mc.fit_glmer(f"y ~ x + {r}", data) for r in ("(x|g)", "rr(x|g, d = 1)"))
    assert model.singular
    eta, y = limited.predict(), data.y
    lowered = {i: limited.refit(y - (y.index == i)).predict()[i] for i in y.index[y > 0]}
    expected = sum(y[i] * (eta[i] - value) for i, value in lowered.items())
    assert model.caic().df == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore::lmm.errors.IdentifiabilityWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_zero_variance_leaves_in_any_coding(family):
    data = two_arms(0)
    flat = np.tile([2, 3, 4, 3], 20)  # every group of arm b has the same mean
    data["y"] = np.where(data.arm == "b", flat, np.exp(1 + data.y / 2).round())
    expected = mc.fit_glmer('y ~ arm + (0 + dummy(arm, "a") | g)', data, family=family)
    for bar, left in [
        ("(0 + arm | g)", '(0 + dummy(arm, "a") | g)'),
        ("(arm | g)", '(0 + I(1 - dummy(arm, "b")) | g)'),
    ]:
        result = mc.fit_glmer(f"y ~ arm + {bar}", data, family=family).caic()
        assert result.reduced_model.formula == f"y ~ arm + {left}"
        assert result.caic == pytest.approx(expected.caic().caic, abs=1e-4)
        only_b = data[data.arm == "b"]
        assert_allclose(result.reduced_model.predict(only_b), expected.predict(only_b), atol=1e-6)


@pytest.mark.filterwarnings("ignore::lmm.errors.IdentifiabilityWarning")
@pytest.mark.parametrize("slope", ["ordered(arm)", "C(arm, contr.helmert)", "ordered(arm) * x"])
def test_it_also_leaves_under_contrasts_that_are_not_whole(slope):
    data = two_arms(0).assign(
        x=np.tile([-3.0, -1, 1, 3], 20), arm=np.array(list("abc"))[np.arange(80) // 28]
    )
    data["y"] = np.where(data.arm == "b", np.tile([1, -1, -1, 1], 20), data.y)
    plain = "arm * x" if "*" in slope else "arm"
    model, same = (mc.fit_lmer(f"y ~ arm + ({effects} | g)", data) for effects in (slope, plain))
    result = model.caic()
    assert result.caic == pytest.approx(same.caic().caic, abs=1e-4)
    assert_allclose(result.reduced_model.predict(data), model.fitted, atol=1e-5)
    assert_allclose(mc.fit_lmer(result.reduced_model.formula, data).fitted, model.fitted, atol=1e-4)


def test_comparing_and_averaging_follow_the_rule():
    data = fan()
    models = [mc.fit_lmer(f"y ~ x + {bar}", data) for bar in ("(x || g)", "(x | g)")]
    assert list(mc.compare(models).index) == [1, 0]
    assert_allclose(mc.model_average(models, "akaike").fitted, models[1].fitted, atol=1e-3)
    with pytest.warns(mc.BoundaryWarning):
        assert list(mc.compare(models, boundary="drop").index) == [0, 1]
    with pytest.warns(mc.BoundaryWarning):
        assert mc.model_average(models, "akaike", boundary="drop").weights[0] > 0.999


def test_an_unknown_rule_is_refused():
    model = mc.fit_lmer("y ~ x + (1 | g)", fan())
    for call in mc.caic, mc.step_caic:
        with pytest.raises(mc.OptionError, match="boundary"):
            call(model, boundary="reduce")
