"""Models in the tables of the real package."""

import pickle

import maketables
import numpy as np
import pandas as pd
import pytest
from model_kinds import KINDS, model_of_kind

import mixedcaic as mc

SLEEP = mc.load_dataset("sleepstudy")


def cells(models, **options):
    return maketables.ETable(models, **options).df.droplevel(0)


def test_a_table_has_the_numbers_of_lme4():
    slopes = mc.fit_lmer("Reaction ~ Days + (Days|Subject)", SLEEP)
    table = cells([slopes, slopes.update(reml=False)], coef_fmt="b:.2f* (se:.2f)")
    assert list(table.columns.get_level_values(0)) == ["Reaction", "Reaction"]
    assert {name: list(row) for name, row in table.iterrows()} == {
        "Days": ["10.47*** (1.55)", "10.47*** (1.50)"],
        "Intercept": ["251.41*** (6.82)", "251.41*** (6.63)"],
        "Observations": ["180", "180"],
        "Groups: Subject": ["18", "18"],
        "Log-likelihood": ["-871.814", "-875.970"],
        "AIC": ["1,755.63", "1,763.94"],
        "BIC": ["1,774.79", "1,783.10"],
        "Fitted by": ["REML", "ML"],
    }
    keys = ["SD: Subject (Intercept)", "SD: Subject Days", "SD: Residual", "r2"]
    assert list(cells(slopes, model_stats=keys).iloc[2:, 0]) == ["24.740", "5.922", "25.592", "-"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_shows_its_coefficient_table(kind):
    model, digits = model_of_kind(kind), "b:.9e se:.9e t:.9e p:.9e ci95l:.9e ci95u:.9e"
    shown = cells(model, coef_fmt=digits, labels={}).iloc[:, 0]
    expected = mc.coefficient_table(model).rename(columns={"z": "t"})
    for name, row in expected[["estimate", "se", "t", "p", "lower", "upper"]].iterrows():
        label = "Intercept" if name == "(Intercept)" else name.replace(":", " × ")
        np.testing.assert_allclose(np.array(shown[label].split(), float), row, rtol=1e-8)
    assert shown.index.get_loc("Observations") == len(expected)
    assert float(shown["AIC"].replace(",", "")) == pytest.approx(model.aic, abs=0.006)
    assert [x for x in shown.index if x.startswith("Groups")] == ["Groups: g"] * bool(model.ranef)


def test_unlike_models_share_a_table():
    table = cells([model_of_kind("linear"), model_of_kind("inflated")])
    assert list(table.loc["Groups: g"]) == ["-", "12"]
    assert list(table.loc["Family"]) == ["gaussian (identity)", "negative binomial (log)"]
    assert table.loc["Zeros: z"].iloc[0] == ""


def test_the_side_formulas_bring_no_underscore_into_latex():
    latex = maketables.ETable([model_of_kind("hurdle")]).make("tex")
    assert "Dispersion: Intercept &" in latex
    assert "_" not in latex


def test_residuals_with_several_deviations_show_none():
    table = cells(model_of_kind("residuals"), model_stats=["SD: Residual"])
    assert table.loc["SD: Residual"].item() == "-"


def test_a_column_named_intercept_keeps_its_row():
    model = mc.fit_lmer("log(Reaction) ~ Intercept", SLEEP.rename(columns={"Days": "Intercept"}))
    table = cells(model, coef_fmt="b:.4f")
    slope, intercept = np.polyfit(SLEEP["Days"], np.log(SLEEP["Reaction"]), 1)
    assert table.columns[0][0] == "log(Reaction)"
    assert list(table.iloc[:2, 0].items()) == [
        ("(Intercept)", f"{intercept:.4f}"),
        ("Intercept", f"{slope:.4f}"),
    ]


def test_a_fit_that_failed_says_so():
    separated = pd.DataFrame({"x": np.arange(20.0), "y": np.arange(20) > 9})
    with pytest.warns(mc.ConvergenceWarning):
        model = mc.fit_glmer("y ~ x", separated, family="binomial")
    with pytest.warns(mc.ConvergenceWarning):
        assert cells(model).loc["Converged"].item() == "no"


def test_a_table_leaves_the_model_as_it_was():
    model = mc.fit_lmer("Reaction ~ Days + (1|Subject)", SLEEP)
    before = cells(model)
    handed_out = model.__maketables_coef_table__
    handed_out.iloc[:] = 0.0
    pd.testing.assert_frame_equal(cells(model), before)
    stored = pickle.dumps(model)
    assert b"maketables" not in stored
    pd.testing.assert_frame_equal(cells(pickle.loads(stored)), before)
