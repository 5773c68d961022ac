"""The tables of a summary, its text and its HTML."""

import pickle

import pandas as pd
import pytest
from inference import fitted
from numpy.testing import assert_allclose
from samples import simulate

import mixedcaic as mc

SLEEPSTUDY = """\
Linear mixed model fit by REML
Formula: Reaction ~ Days + (Days|Subject)

REML criterion at convergence: 1743.6

Scaled residuals:
    Min      1Q Median     3Q    Max
-3.9536 -0.4634 0.0231 0.4634 5.1793

Random effects:
Groups   Name        Variance Std.Dev. Corr
Subject  (Intercept)   612.09   24.740
         Days           35.07    5.922 0.07
Residual               654.94   25.592
Number of obs: 180, groups:  Subject, 18

Fixed effects (t tests with Satterthwaite's df):
            Estimate Std. Error    df t value Pr(>|t|)
(Intercept)  251.405      6.825 17.00  36.838   <2e-16
Days          10.467      1.546 17.00   6.771 3.26e-06

Correlation of Fixed Effects:
     (Intercept)
Days      -0.138"""


def test_the_text_reads_like_lme4s():
    assert str(fitted("sleepstudy").summary()) == SLEEPSTUDY


def test_the_tables_hold_the_models_numbers():
    model = fitted("machines")
    summary = model.summary()
    effects, sdcor = summary.random_effects, model.varcorr.sdcor
    assert list(effects) == ["group", "name", "variance", "sd", "corr_1", "corr_2"]
    assert_allclose(effects.sd, sdcor[[0, 1, 2, 6]])
    assert_allclose([*effects.corr_1[1:3], effects.corr_2[2]], sdcor[3:6])
    assert_allclose(summary.fit_statistics[["aic", "bic", "df_resid"]], [model.aic, model.bic, 44])


@pytest.mark.parametrize(
    ("formula", "family", "line"),
    [
        ("y ~ 0 + (1|a)", "gaussian", "No fixed effects"),
        ("y ~ 1", "gaussian", "Residual standard error"),
        ("y ~ factor(a) + x + (1|b)", "gaussian", "13 fixed effects are in .correlation"),
        ("y ~ x + z + (x + z|c)", "gaussian", "Boundary (singular) fit"),
        ("count ~ s(x, k = 5) + (1|a)", "poisson", "Smooths:"),
        ("count ~ x", "poisson", "Pr(>|z|)"),
        ("count ~ x + (1|a)", "negative_binomial", "Dispersion (theta)"),
    ],
)
def test_every_kind_of_model_prints_and_pickles(formula, family, line):
    summary = mc.fit_glmer(formula, simulate(), family=family).summary()
    assert line in str(summary)
    loaded = pickle.loads(pickle.dumps(summary))
    assert loaded._repr_html_() == summary._repr_html_()
    pd.testing.assert_frame_equal(loaded.coefficients, summary.coefficients)
    assert b"pandas" not in pickle.dumps(summary)


def test_names_and_levels_are_never_markup():
    data = simulate().rename(columns={"a": "<b>", "x": "<i>&"})
    data["f"] = data.c.map({0: "0", 1: "<script>", 2: "</table>"})
    html = mc.fit_lmer("y ~ f + s(`<i>&`) + (1|`<b>`)", data).summary()._repr_html_()
    assert not any(tag in html for tag in ("<b>", "<i>", "<script>", "f</table>"))
    assert "f&lt;script&gt;" in html
