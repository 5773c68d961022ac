"""Residual structures against tight fits of lme, gls and gamm."""

import numpy as np
import pytest
from correlated import MODELS, fitted
from numpy.testing import assert_allclose


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_nlmes(name):
    model, expected = fitted(name), MODELS[name]
    names, rows = list(expected["fixef"]), expected["rows"]
    assert model.converged
    assert model.criterion == pytest.approx(expected["criterion"], abs=1e-6)
    assert model.aic - model.criterion == pytest.approx(2 * expected["parameters"])
    gaps = (model.fixef[names] - list(expected["fixef"].values())) / expected["se"]
    assert_allclose(gaps, 0, atol=1e-4)
    assert_allclose(np.sqrt(np.diag(model.vcov.loc[names, names])), expected["se"], rtol=1e-4)
    assert_allclose(model.fitted.iloc[rows], expected["fitted"], rtol=1e-5, atol=1e-5)
    deviations = model.residuals() / model.residuals("pearson", scaled=True)
    assert_allclose(deviations.iloc[rows], expected["deviations"], rtol=1e-4)
    if "toep" not in name:  # which nlme has as an autoregression
        correlation = model.residual_parameters.iloc[: len(expected["correlation"])]
        assert_allclose(correlation, expected["correlation"], rtol=1e-4, atol=1e-6)
    if expected["normalised"]:
        assert_allclose(model.residuals("normalized").iloc[rows], expected["normalised"], atol=1e-4)
