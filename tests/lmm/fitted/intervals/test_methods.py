"""The options of confint, and Wald intervals."""

import pytest
from intervals import RECORDED, error_in_widths, frame, having, intervals, recorded_model

import mixedcaic as mc

RANDOM = ["sd_(Intercept)|Subject", "cor_Days.(Intercept)|Subject", "sd_Days|Subject", "sigma"]
FIXED = ["(Intercept)", "Days"]


@pytest.mark.parametrize("name", having("wald"))
def test_wald_agrees_with_r(name):
    found, expected = intervals(recorded_model(name), method="wald"), RECORDED[name]["wald"]
    assert list(found.index) == expected["names"]
    assert error_in_widths(found, expected["ends"]).max() < 1e-5


@pytest.mark.parametrize(
    ("parm", "rows"),
    [
        (None, RANDOM + FIXED),
        ("fixed", FIXED),
        ("beta_", FIXED),
        ("random", RANDOM),
        ("theta_", RANDOM),
        ("Days", ["Days"]),
        (["Days", "sigma", "fixed"], ["sigma", *FIXED]),
        ([], []),
    ],
)
def test_parm_selects_rows(parm, rows):
    found = intervals(recorded_model("slopes"), parm)
    assert (list(found.index), list(found.columns)) == (rows, ["lower", "upper"])


def test_a_column_named_like_a_kind_is_that_column():
    model = mc.fit_lmer("Reaction ~ fixed", frame("sleepstudy").rename(columns={"Days": "fixed"}))
    assert list(intervals(model, "fixed").index) == ["fixed"]
    assert list(intervals(model, method="wald").index) == ["(Intercept)", "fixed"]


@pytest.mark.parametrize(("theirs", "ours"), [("Wald", "wald"), ("boot", "bootstrap")])
def test_lme4_spellings(theirs, ours):
    model = recorded_model("dyestuff")
    one, other = (intervals(model, method=method, n_boot=40) for method in (theirs, ours))
    assert one.equals(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parm": "Day"}, "did you mean 'Days'"),
        ({"parm": 3}, "parm has 3"),
        ({"parm": "sigma", "method": "wald"}, "fixed effects only"),
        ({"method": "exact"}, "method must be"),
        ({"level": 95}, "level must be"),
        ({"level": "0.9"}, "level must be"),
        ({"level": float("nan")}, "level must be"),
        ({"n_boot": 1}, "n_boot must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mc.OptionError, match=message):
        intervals(recorded_model("slopes"), **options)
