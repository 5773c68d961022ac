"""us(), diag(), cs() and ar1() against tightly converged glmmTMB."""

import numpy as np
import pytest
from covariances import RECORDED, fitted
from numpy.testing import assert_allclose
from scipy import linalg

CRITERION = 1e-7
RELATIVE = 1e-5  # estimates, standard errors, covariances and fitted values


@pytest.mark.parametrize("name", RECORDED)
def test_fit(name):
    model, r = fitted(name), RECORDED[name]
    assert model.converged
    assert not model.singular
    assert model.criterion == pytest.approx(r["criterion"], abs=CRITERION)
    assert model.summary().fit_statistics["df_resid"] == model.nobs - r["parameters"]
    assert list(model.fixef.index) == list(r["fixef"])
    assert_allclose(model.fixef, list(r["fixef"].values()), RELATIVE)
    assert_allclose(np.sqrt(np.diag(model.vcov)), r["se"], RELATIVE)
    assert_allclose(model.fitted.iloc[r["rows"]], r["fitted"], RELATIVE)


@pytest.mark.parametrize("name", RECORDED)
def test_covariances(name):
    """The order of a factor's terms is lme4's, so each matrix is compared by its sorted entries."""
    fit, r = fitted(name)._fit, RECORDED[name]
    ours = list(zip((term.group for term in fit.design.terms), fit.covariances(), strict=True))
    theirs = list(zip(r["groups"], r["covariances"], strict=True))
    for group in r["groups"]:
        found, expected = (
            np.sort(linalg.block_diag(*(matrix for own, matrix in side if own == group)).ravel())
            for side in (ours, theirs)
        )
        assert_allclose(found, expected, RELATIVE, 1e-12)
