"""Fitted curves, their standard errors and their effective df, against gamm4."""

import numpy as np
import pytest
from gu_wahba import gamm4_fits, gu_wahba_extended
from numpy.testing import assert_allclose

import mixedcaic as mc

RECORDED, NEWDATA = gamm4_fits()
DATA = gu_wahba_extended()


@pytest.fixture(scope="module", params=RECORDED)
def case(request):
    r = RECORDED[request.param]
    data, weights = DATA.head(r["rows"]), r.get("weights")
    if r["family"] == "gaussian":
        return mc.fit_lmer(r["formula"], data, reml=r["reml"], weights=weights), r
    return mc.fit_glmer(r["formula"], data, family=r["family"], weights=weights), r


def test_each_curve_and_its_standard_error(case):
    model, r = case
    for label, expected in r["smooths"].items():
        curve = model.smooth(label, NEWDATA)
        assert_allclose(curve.fit, expected["curve"]["fit"], rtol=1e-4, atol=1e-4)
        assert_allclose(curve.se, expected["curve"]["se"], rtol=1e-3)


def test_each_smooths_effective_df(case):
    model, r = case
    expected = [smooth["edf"] for smooth in r["smooths"].values()]
    assert_allclose(model.edf[list(r["smooths"])], expected, atol=1e-3)


def test_predictions_without_the_groups(case):
    model, r = case
    prediction = model.predict(NEWDATA, re_form=False, se_fit=True)
    assert_allclose(prediction.fit, r["prediction"]["fit"], rtol=1e-4, atol=1e-4)
    if r["family"] == "gaussian":  # a GLMM's own vcov also carries the uncertainty of theta
        assert_allclose(prediction.se, r["prediction"]["se"], rtol=1e-3)


@pytest.fixture(scope="module")
def model():
    return mc.fit_lmer("y ~ x1 + s(x0) + s(x2, bs='ps') + (1|fac)", DATA)


def test_the_effective_df_add_up_to_the_trace_of_the_hat_matrix(model):
    C = np.hstack([model.X, (model.Z @ model.Lambda).toarray()])
    penalty = np.diag(np.arange(C.shape[1]) >= model.X.shape[1])
    assert list(model.edf.index) == ["(Fixed)", "s(x0)", "s(x2)", "fac"]
    assert model.edf.sum() == pytest.approx(np.trace(np.linalg.solve(C.T @ C + penalty, C.T @ C)))


def test_a_smooth_is_found_by_its_variable_and_drawn_on_a_grid(model):
    curve = model.smooth("x2")
    assert list(curve) == ["x2", "fit", "se"]
    assert (curve.x2.min(), curve.x2.max()) == (DATA.x2.min(), DATA.x2.max())
    assert model.smooth("s(x2)", {"x2": [0.5, np.nan]}).fit.isna().tolist() == [False, True]
    with pytest.raises(mc.OptionError, match=r"'s\(x0\)', 's\(x2\)'"):
        model.smooth()


def test_smooths_are_reported_apart_from_the_groups(model):
    assert list(model.ranef) == ["fac"]
    assert list(model.varcorr.group) == ["fac", "s(x0)", "s(x2)", "Residual"]
    assert "Effective df of smooths" in str(model)
