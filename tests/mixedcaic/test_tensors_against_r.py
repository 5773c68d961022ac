"""t2() and the bases "cc", "re" and "fs" against tightly converged gamm4."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensors import RECORDED, fitted, frames

CRITERION = 1e-5
RELATIVE = 1e-4  # estimates and standard errors
CURVE = 1e-4  # fitted values, predictions and standard deviations, all of order 0.1 to 10
LOGLIK_AND_DF = 1e-3


@pytest.mark.parametrize("name", RECORDED)
def test_fit(name):
    model, r = fitted(name), RECORDED[name]
    assert model.converged
    assert model.singular == r["singular"]
    assert list(model.fixef.index) == r["fixed_names"]
    scale_of_x = r["reml"] * np.linalg.slogdet(model.X.T @ model.X)[1]
    assert model.criterion - scale_of_x == pytest.approx(r["criterion"], abs=CRITERION)
    assert_allclose(model.fitted, r["fitted"], 0, CURVE)

    ordinary = len(r["fixef"])
    assert_allclose(model.fixef[:ordinary], r["fixef"], RELATIVE)
    assert_allclose(np.sqrt(np.diag(model.vcov))[:ordinary], r["se"], RELATIVE)
    terms = zip(model._fit.design.terms, model.varcorr.sdcor, strict=False)
    sizes = [sd * np.sqrt((term.values**2).sum(axis=1).mean()) for term, sd in terms]
    assert_allclose(sorted(sizes), r["sizes"], 0, CURVE)


@pytest.mark.parametrize("name", RECORDED)
def test_smooths_and_predictions_on_new_rows(name):
    model, r, new = fitted(name), RECORDED[name], frames(name)[1]
    labels = list(r["smooths"])
    assert list(model.summary().smooths.index) == labels
    assert_allclose(model.edf[labels], r["edf"], 0, LOGLIK_AND_DF)
    for label, expected in r["smooths"].items():
        curve = model.smooth(label, new)
        assert_allclose(curve.fit, expected["fit"], 0, CURVE)
        assert_allclose(curve.se, expected["se"], RELATIVE)
    prediction = model.predict(new, re_form=labels, se_fit=True)
    assert_allclose(prediction.fit, r["prediction"]["fit"], 0, CURVE)
    if r["family"] == "gaussian":  # a GLMM's own vcov also carries the uncertainty of theta
        assert_allclose(prediction.se, r["prediction"]["se"], RELATIVE)


@pytest.mark.parametrize("name", [name for name, r in RECORDED.items() if "df" in r])
def test_caic(name):
    model, r = fitted(name), RECORDED[name]
    found = model.caic().loglik, model.caic().df, model.caic("exact").df
    assert_allclose(found, [r["conditional_loglik"], r["df"], r["exact_df"]], 0, LOGLIK_AND_DF)
