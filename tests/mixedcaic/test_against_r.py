"""Fits and conditional AICs against those that benchmarks/fixtures/record_models.R recorded."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from records import read_record

import mixedcaic as mc

RECORDED = read_record("models")["models"]

# Absolute tolerances.
CRITERION = 1e-5
CONDITIONAL_LOGLIK = 1e-3
DF = 1e-3
# Relative tolerances. R's optimiser uses no derivatives, so its estimates have about half the
# digits of its criterion, and the variance parameters, where the criterion is flattest, the fewest.
SIGMA = 1e-5
THETA = 1e-4  # of the largest element
VARCORR = 1e-3  # of the entry, or of a floor where that is near zero
FIXEF = 1e-4  # of the standard error
VCOV = 1e-3  # of the product of the standard errors
RANEF = 1e-4  # of the largest mode of any term
FITTED = 1e-4  # of the range of the values


def models(condition=lambda r: True):
    return pytest.mark.parametrize("name", [name for name, r in RECORDED.items() if condition(r)])


every_model = models()
mixed_models = models(lambda r: "theta" in r)


@cache
def fit(name, backend):
    r = RECORDED[name]
    frame = mc.load_dataset(r["data"])
    frame = frame.iloc[r.get("rows", slice(None))].assign(**r.get("added", {}))
    options = {"weights": r.get("weights"), "offset": r.get("offset"), "backend": backend}
    if r["family"] == "gaussian":
        return mc.fit_lmer(r["formula"], frame, reml=r["reml"], **options)
    return mc.fit_glmer(r["formula"], frame, family=r["family"], **options)


def standard_errors(name):
    return np.sqrt(np.diag(RECORDED[name]["vcov"]))


def assert_within(tolerance, ours, theirs, *, scale):
    ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    np.testing.assert_allclose(ours / scale, theirs / scale, rtol=0, atol=tolerance, strict=True)


@every_model
def test_status(name, backend):
    model, r = fit(name, backend), RECORDED[name]
    assert (model.nobs, model.converged, model.singular) == (r["nobs"], True, r["singular"])


@every_model
def test_criterion_and_its_relatives(name, backend):
    model, r = fit(name, backend), RECORDED[name]
    for quantity in ["criterion", "loglik", "aic", "bic"]:
        assert getattr(model, quantity) == pytest.approx(r[quantity], abs=CRITERION), quantity


@every_model
def test_sigma(name, backend):
    assert fit(name, backend).sigma == pytest.approx(RECORDED[name]["sigma"], rel=SIGMA)


@every_model
def test_fixef(name, backend):
    ours, theirs = fit(name, backend).fixef, RECORDED[name]["fixef"]
    assert list(ours.index) == list(theirs)
    assert_within(FIXEF, ours, list(theirs.values()), scale=standard_errors(name))


@every_model
def test_vcov(name, backend):
    ours, r, se = fit(name, backend).vcov, RECORDED[name], standard_errors(name)
    assert list(ours.index) == list(ours.columns) == list(r["fixef"])
    assert_within(VCOV, ours, r["vcov"], scale=np.outer(se, se))


@every_model
def test_fitted(name, backend):
    theirs = RECORDED[name]["fitted"]
    ours = fit(name, backend).fitted.iloc[theirs["positions"]]
    # Where every variance is zero the fitted values may be constant, and have no range.
    assert_within(FITTED, ours, theirs["values"], scale=max(np.ptp(theirs["values"]), 0.1))


@mixed_models
def test_theta(name, backend):
    theirs = RECORDED[name]["theta"]
    assert_within(THETA, fit(name, backend).theta, theirs, scale=np.abs(theirs).max() or 1.0)


@mixed_models
def test_varcorr(name, backend):
    ours, theirs = fit(name, backend).varcorr, pd.DataFrame(RECORDED[name]["varcorr"])
    assert list(ours.columns) == ["group", "var1", "var2", "vcov", "sdcor"]
    for labels in ["group", "var1", "var2"]:
        assert list(ours[labels].fillna("")) == list(theirs[labels].fillna(""))
    for numbers, floor in [("vcov", 1e-3), ("sdcor", 1e-2)]:
        size = theirs[numbers].abs().to_numpy()
        scale = np.maximum(size, floor * size.max())
        assert_within(VARCORR, ours[numbers], theirs[numbers], scale=scale)


@mixed_models
def test_ranef(name, backend):
    ours, theirs = fit(name, backend).ranef, RECORDED[name]["ranef"]
    largest = max(np.abs(modes["values"]).max() for modes in theirs.values())
    assert list(ours) == list(theirs)
    for group, modes in theirs.items():
        assert len(ours[group]) == modes["n_levels"]
        assert list(ours[group].columns) == modes["columns"]
        assert_within(RANEF, ours[group].loc[modes["levels"]], modes["values"], scale=largest or 1)


@pytest.mark.filterwarnings("ignore::lmm.errors.BoundaryWarning")
@every_model
def test_conditional_loglik_and_reduction(name, backend):
    model, r = fit(name, backend), RECORDED[name]
    # Neither depends on the method, so a GLMM is spared its n refits.
    is_glmm = r["family"] != "gaussian" and "theta" in r
    result = model.caic("bootstrap" if is_glmm else "auto", boundary="drop", n_boot=10, seed=1)
    assert result.loglik == pytest.approx(r["conditional_loglik"], abs=CONDITIONAL_LOGLIK)
    if r["singular"]:
        assert result.reduced_model.criterion == pytest.approx(
            r["reduced_criterion"], abs=CRITERION
        )
        assert not result.reduced_model.singular
    else:
        assert result.reduced_model is None


@pytest.mark.filterwarnings("ignore::lmm.errors.BoundaryWarning")
@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name, r in RECORDED.items() for method in r.get("df", {})],
)
def test_df(name, method, backend):
    result = fit(name, backend).caic(method=method, boundary="drop")
    assert result.df == pytest.approx(RECORDED[name]["df"][method], abs=DF)
