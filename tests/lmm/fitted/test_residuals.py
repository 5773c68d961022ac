"""Residuals, leverages and conditional standard deviations."""

import numpy as np
import pytest
from inference import FIXTURE, MIXED, RECORDED, fitted
from numpy.testing import assert_allclose
from records import read_record
from samples import simulate

import mixedcaic as mc


@pytest.mark.parametrize("name", RECORDED)
def test_residuals_and_leverages_agree_with_r(name):
    record, model = RECORDED[name], fitted(name)
    rows, tolerance = record["rows"], {"rtol": 1e-4, "atol": 1e-5 * model.sigma}
    for kind, expected in record["residuals"].items():
        found = model.residuals() if kind == "default" else model.residuals(kind)
        assert_allclose(found.iloc[rows], expected, **tolerance)
    assert_allclose(model.summary().residuals, record["quartiles"], rtol=1e-4, atol=1e-5)
    if "leverages" in record:
        assert_allclose(model.leverages.iloc[rows], record["leverages"], rtol=1e-5)


@pytest.mark.parametrize("record", FIXTURE["glms"], ids=lambda record: record["data"])
def test_the_other_families_and_links_agree_with_glm(record):
    options = {name: record[name] for name in ("family", "link")}
    model = mc.fit_glmer(record["formula"], mc.load_dataset(record["data"]), **options)
    for kind, expected in record["residuals"].items():
        assert_allclose(model.residuals(kind).iloc[record["rows"]], expected, rtol=1e-5)
    assert_allclose(model.leverages.iloc[record["rows"]], record["leverages"], rtol=1e-5)


@pytest.mark.parametrize("name", MIXED)
def test_conditional_deviations_agree_with_lme4(name, backend):
    model = fitted(name, backend)
    deviations, expected = model.ranef_sd, RECORDED[name]["ranef_sd"]
    found = [deviations[row["grpvar"]].loc[row["grp"], row["term"]] for row in expected]
    assert_allclose(found, [row["condsd"] for row in expected], rtol=1e-4, atol=1e-6 * model.sigma)
    for group, modes in model.ranef.items():
        assert modes.index.equals(deviations[group].index)
        assert modes.columns.equals(deviations[group].columns)


def test_a_glmms_leverages_are_those_of_its_last_weighted_fit():
    data = simulate()
    model = mc.fit_glmer("share ~ x + (x|a) + (1|b)", data, family="binomial", weights="trials")
    root = np.sqrt(data.trials * model.fitted * (1 - model.fitted)).to_numpy()
    A = root[:, None] * np.hstack([model.X, (model.Z @ model.Lambda).toarray()])
    penalty = np.diag(np.arange(A.shape[1]) >= 2)
    assert_allclose(model.leverages, np.diag(A @ np.linalg.solve(A.T @ A + penalty, A.T)))


def test_rows_keep_their_labels_and_those_without_weight_count_for_nothing():
    data = simulate().rename(index="row {}".format)
    data.loc["row 0", "w"] = 0
    model = mc.fit_lmer("y ~ s(x) + (1|a)", data, weights="w")
    assert model.leverages["row 0"] == model.residuals("pearson")["row 0"] == 0
    assert_allclose(model.leverages.sum(), model.edf.sum())
    assert_allclose(model.residuals(scaled=True), (data.y - model.fitted) / model.sigma)
    assert list(model.ranef_sd) == ["a"]
    with pytest.raises(mc.OptionError, match="'working'"):
        model.residuals("working")


@pytest.mark.parametrize("name", read_record("parts")["leverages"])
def test_lme4s_hatvalues_of_a_glmm_have_the_prior_weights_for_the_working_ones(name):
    """Ours are the derivatives of the fitted values in the working model."""
    r = read_record("parts")["leverages"][name]
    model = mc.fit_glmer(r["formula"], mc.load_dataset(r["data"]), family=r["options"]["family"])
    C, prior = np.hstack([model.X, (model.Z @ model.Lambda).toarray()]), model._fit.observed.weights
    mu = model.fitted.to_numpy()
    w = prior * mu * (1 - mu if model.family == "binomial" else 1)
    penalty = np.diag(np.arange(C.shape[1]) >= model.fixef.size)
    variances = (C @ np.linalg.inv(C.T * w @ C + penalty) * C).sum(axis=1)
    assert_allclose(model.leverages, w * variances, rtol=1e-8)
    assert_allclose(r["hatvalues"], prior * variances, rtol=1e-4)
    assert max(r["hatvalues"]) > 1 or model.family == "poisson"
