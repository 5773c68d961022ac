"""Additive models against the paper, and against tightly converged gamm4."""

from functools import cache

import numpy as np
import pytest
from gu_wahba import gamm4_fits, gu_wahba, gu_wahba_extended
from numpy.testing import assert_allclose

import mixedcaic as mc
from lmm.smooths import spline

RECORDED, NEWDATA = gamm4_fits()

PUBLISHED = 0.01  # R's default convergence
CRITERION = 1e-5
LOGLIK_AND_DF = 1e-3
CURVE = 1e-4  # fitted values and predictions, all of order 1 to 10


@pytest.mark.parametrize(
    ("terms", "loglik", "df", "caic"),
    [
        ('x1 + s(x3, bs="ps")', -1081.035, 8.808, 2179.685),
        ("x1", -1080.992, 7.843, 2177.671),
        ('s(x0) + x1 + s(x2, bs="ps")', -833.878, 26.158, 1720.072),
        ('s(x0) + s(x1) + s(x2, bs="ps")', -828.376, 28.270, 1713.291),
        ('s(x0, bs="ps") + x2 + x1', -1027.946, 15.668, 2087.228),
    ],
)
def test_the_models_of_the_paper(terms, loglik, df, caic, backend):
    result = mc.fit_lmer(f"y ~ {terms} + (1|fac)", gu_wahba(), backend=backend).caic()
    assert_allclose([result.loglik, result.df, result.caic], [loglik, df, caic], 0, PUBLISHED)


def test_cs_lies_where_the_arbitrary_penalty_of_mgcv_can(backend, monkeypatch):
    """mgcv shrinks the linear trend by 0.01 to 0.1 of the least eigenvalue, as rounding falls."""

    def caic():
        formula = 'y ~ s(x0, bs="ps") + x2 + s(x1, bs="cs") + (1|fac)'
        return mc.fit_lmer(formula, gu_wahba(), backend=backend).caic().caic

    ours, ends = caic(), []
    for share in 0.01, 0.1:
        monkeypatch.setitem(spline._SHRINKAGE, "cs", share)
        ends.append(caic())
    assert min(ends) < ours < max(ends)
    assert min(ends) < 2088.530 < max(ends)


def test_a_smooth_with_no_variance_is_reduced(backend):
    model = mc.fit_lmer('y ~ x1 + s(x3, bs="ps") + (1|fac)', gu_wahba(), backend=backend)
    assert model.singular
    reduced = model.caic().reduced_model
    assert reduced.formula == "y ~ x1 + x3 + (1 | fac)"
    fresh = mc.fit_lmer(reduced.formula, gu_wahba(), backend=backend)
    assert_allclose(reduced.fixef[["(Intercept)", "x1", "x3"]], fresh.fixef, rtol=1e-8)
    assert_allclose(reduced.fitted, model.fitted, atol=1e-6)


@cache
def fit(name, backend):
    r = RECORDED[name]
    data = gu_wahba_extended().head(r["rows"])
    options = {"weights": r.get("weights"), "backend": backend}
    if r["family"] == "gaussian":
        return mc.fit_lmer(r["formula"], data, reml=r["reml"], **options)
    return mc.fit_glmer(r["formula"], data, family=r["family"], **options)


@pytest.mark.parametrize("name", RECORDED)
def test_fit(name, backend):
    model, r = fit(name, backend), RECORDED[name]
    assert model.converged
    assert not model.singular
    assert list(model.fixef.index) == r["fixed_names"]
    assert_allclose(model.fitted, r["fitted"], 0, CURVE)
    if not r["reml"]:  # REML's criterion depends on the scale of the unpenalised columns
        assert model.criterion == pytest.approx(r["criterion"], abs=CRITERION)


@pytest.mark.parametrize("name", [name for name, r in RECORDED.items() if "df" in r])
def test_caic(name, backend):
    result, r = fit(name, backend).caic(), RECORDED[name]
    expected = r["conditional_loglik"], r["df"]
    assert_allclose([result.loglik, result.df], expected, 0, LOGLIK_AND_DF)


@pytest.mark.parametrize("name", RECORDED)
def test_each_smooth_on_new_rows(name, backend):
    model, r = fit(name, backend), RECORDED[name]
    design, beta = model._fit.problem.design, model.fixef.to_numpy()
    effects = model._fit.effects()
    assert [smooth.label for smooth in design.smooths] == list(r["smooths"])

    new = design.code(NEWDATA, terms=[smooth.term for smooth in design.smooths])
    total = new.X @ beta + new.offset
    for smooth, term in zip(design.smooths, new.terms, strict=True):
        expected, own, b = r["smooths"][smooth.label], list(smooth.fixed), effects[smooth.term][0]
        total += term.values @ b
        value = new.X[:, own] @ beta[own] + term.values @ b
        assert_allclose(value, expected["term"]["fit"], CURVE, CURVE)
        X, Z = smooth.columns(NEWDATA[list(smooth.variables)])
        assert_allclose(X @ beta[own] + Z @ b, expected["curve"]["fit"], CURVE, CURVE)
    assert_allclose(total, r["prediction"]["fit"], CURVE, CURVE)


@pytest.mark.parametrize("bs", ["tp", "ts", "cr", "cs", "ps", "trunc"])
def test_units_origin_and_row_order_do_not_matter(bs, backend):
    data, formula = gu_wahba(), f"y ~ s(x2, bs='{bs}') + (1|fac)"
    model = mc.fit_lmer(formula, data, reml=False, backend=backend)
    for x2 in 1e-9 * data.x2, 1e12 * data.x2, data.x2 + 1e6:
        other = mc.fit_lmer(formula, data.assign(x2=x2)[::-1], reml=False, backend=backend)
        assert_allclose(other.fitted.sort_index(), model.fitted, atol=1e-6)
        assert other.caic().caic == pytest.approx(model.caic().caic, abs=1e-5)


def test_a_surface_does_not_depend_on_the_common_unit(backend):
    data = gu_wahba()
    model = mc.fit_lmer("y ~ s(x0, x2)", data, backend=backend)
    moved = data.assign(x0=1e3 * data.x0 + 5e6, x2=1e3 * data.x2 - 7)
    assert_allclose(mc.fit_lmer("y ~ s(x0, x2)", moved, backend=backend).fitted, model.fitted, 1e-6)


def test_a_linear_term_beside_its_smooth_changes_nothing(backend):
    with pytest.warns(mc.CollinearityWarning, match=r"s\(x2\)Fx1"):
        model = mc.fit_lmer("y ~ x2 + s(x2)", gu_wahba(), backend=backend)
    assert np.allclose(model.fitted, RECORDED["tp"]["fitted"], 0, CURVE)
