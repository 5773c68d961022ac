"""Predictions for new data, against lme4's, in whatever form the data arrive."""

import numpy as np
import pandas as pd
import pytest
from inference import MIXED, RECORDED, data_of, fitted
from numpy.testing import assert_allclose

import mixedcaic as mc


@pytest.mark.parametrize("name", MIXED)
def test_all_some_or_no_random_effects(name):
    model, expected = fitted(name), RECORDED[name]["predictions"]
    new = data_of(name).iloc[RECORDED[name]["rows"]]
    options = {
        "link": {},
        "response": {"type": "response"},
        "none": {"re_form": False},
        "some": {"re_form": expected["re_form"]},
    }
    for case, chosen in options.items():
        assert_allclose(model.predict(new, **chosen), expected[case], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", ["sleepstudy_poly", "sleepstudy_spline", "sleepstudy_weighted"])
@pytest.mark.parametrize("subject", [308, 308.0, "308"])
def test_one_row_with_any_spelling_of_its_id(name, subject):
    row = data_of(name).iloc[:1].assign(Subject=subject).to_dict("list")
    assert_allclose(fitted(name).predict(row), RECORDED[name]["predictions"]["link"][0], rtol=1e-6)


def test_reordered_categories_and_missing_values():
    new = data_of("oats").iloc[RECORDED["oats"]["rows"]].rename(index="plot {}".format)
    for column in ("Variety", "Block"):
        new[column] = pd.Categorical(new[column], sorted(set(new[column]), reverse=True))
    new.loc[new.index[1], "nitro"] = new.loc[new.index[2], "Block"] = np.nan
    expected = np.array(RECORDED["oats"]["predictions"]["link"])
    expected[1:3] = np.nan
    found = fitted("oats").predict(new, se_fit=True)
    assert found.index.equals(new.index)
    assert_allclose(found.fit, expected, rtol=1e-6)
    assert found.se.isna().equals(found.fit.isna())


def test_a_new_group_is_named_or_predicted_from_the_population():
    model, row = fitted("sleepstudy"), {"Days": [0], "Subject": [999.0]}
    with pytest.raises(mc.DataError, match=r"'Subject'.*999"):
        model.predict(row)
    expected = RECORDED["sleepstudy"]["predictions"]["none"][0]
    assert_allclose(model.predict(row, allow_new_levels=True), expected)
