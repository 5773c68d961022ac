"""Removing effects on the boundary."""

import numpy as np
import pytest
from samples import simulate
from untidy import equal_cells

import mixedcaic as mc

DATA = simulate()


def without_signal(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=12)[DATA.a] + rng.normal(size=len(DATA))
    return DATA.assign(y=y, count=rng.poisson(np.exp(y / 3)), f=np.array(list("pqr"))[DATA.c])


@pytest.mark.filterwarnings("ignore::lmm.errors.BoundaryWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("random", ["(x + z|a) + (z|b)", "(f|a) + (1|b)", "(0 + f||b) + (x|a)"])
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
@pytest.mark.parametrize("rule", ["keep", "drop"])
def test_the_reduced_model_is_what_its_formula_fits(rule, response, family, random, seed):
    data = without_signal(seed)
    options = {"family": family, "weights": "trials", "offset": "shift"}
    model = mc.fit_glmer(f"{response} ~ x + {random}", data, **options)
    before, result = model.criterion, model.caic(boundary=rule)
    reduced = result.reduced_model
    assert (reduced is not None) == model.singular
    reduced = reduced or model
    afresh = mc.fit_glmer(reduced.formula, data, **options)
    assert not reduced.singular
    assert (reduced.family, reduced.nobs, model.criterion) == (family, len(data), before)
    assert reduced.criterion == pytest.approx(afresh.criterion, abs=1e-8)
    assert result.caic == pytest.approx(afresh.caic().caic, abs=1e-4)


def test_a_poisson_model_reduces_to_a_glm():
    data = DATA.assign(count=2 + DATA.groupby("a").cumcount() % 2)
    result = mc.fit_glmer("count ~ x + (x|a)", data).caic()
    assert (result.df, result.method, result.reduced_model.ranef) == (2, "aic", {})
    assert result.caic == pytest.approx(mc.fit_glmer("count ~ x", data).aic)


def test_a_variance_that_the_fixed_effects_absorb_is_zero():
    with pytest.warns(mc.IdentifiabilityWarning, match=r"variance of \(Intercept\) in 'b'"):
        model = mc.fit_lmer("y ~ factor(b) + (1|b) + (1|a)", DATA)
    expected = mc.fit_lmer("y ~ factor(b) + (1|a)", DATA)
    assert (model.converged, model.singular, model.theta[1]) == (True, True, 0)
    assert model.caic().caic == pytest.approx(expected.caic().caic)


def test_dropping_the_effect_that_carries_the_fit_is_not_silent():
    rng = np.random.default_rng(1)
    data = DATA.assign(y=2 * rng.normal(size=12)[DATA.a] * DATA.x + rng.normal(size=len(DATA)))
    model, left = (mc.fit_lmer(f"y ~ x + {bar}", data) for bar in ("(x|a)", "(1|a)"))
    with pytest.warns(mc.BoundaryWarning, match=f"by {left.criterion - model.criterion:.1f} in"):
        result = model.caic(boundary="drop")
    assert result.caic > mc.fit_lmer("y ~ x + (0 + x|a)", data).caic().caic + 50


def test_the_cost_is_measured_against_the_fit_and_not_against_another_reduction():
    with pytest.warns(mc.BoundaryWarning, match=r'scores it as y ~ f \+ \(0 \+ dummy\(f, "a"\)'):
        mc.fit_lmer("y ~ f + (0 + f | g)", equal_cells()).caic(boundary="drop")


def test_dropping_what_costs_under_two_is_silent():
    model, left = (mc.fit_lmer(f"y ~ f + {bar}", equal_cells()) for bar in ("(f|g)", "(1|g)"))
    assert 0 < left.criterion - model.criterion < 2
    assert model.caic(boundary="drop").caic == pytest.approx(left.caic().caic)
