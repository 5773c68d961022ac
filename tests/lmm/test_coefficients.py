"""The table of coefficients, against R's marginal means and the textbook."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from records import read_record

import mixedcaic as mc

RECORDED = read_record("tests")["models"]


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
def test_cell_means_have_the_intervals_of_emmeans(ddf):
    r, data = RECORDED["stools"], mc.load_dataset("ergoStool")
    model = mc.fit_lmer(r["formula"], data[(data.index + 1) * r["gaps"] % 11 > 2])
    table = mc.coefficient_table(model, ddf=ddf)
    assert_allclose(table.iloc[:, :5], r["methods"][ddf]["means"]["table"], rtol=1e-3)


def test_odds_ratios_are_those_of_emmeans():
    r = RECORDED["cbpp"]
    model = mc.fit_glmer(r["formula"], mc.load_dataset("cbpp"), family="binomial")
    table = mc.coefficient_table(model, exponentiate=True, level=0.9).iloc[1:]
    difference, se, _, z, _ = np.array(r["methods"]["satterthwaite"]["means"]["pairs"], float)[:3].T
    ratio, reach = np.exp(-difference), np.exp(1.644854 * se)
    expected = np.transpose([ratio, ratio * se, ratio / reach, ratio * reach, -z])
    assert_allclose(table[["estimate", "se", "lower", "upper", "z"]], expected, rtol=1e-3)


def test_the_side_formulas_follow_with_the_names_and_intervals_of_confint():
    options = {"family": "nbinom2", "ziformula": "~ mined", "dispformula": "~ DOY"}
    model = mc.fit_glmer("count ~ mined + (1|site)", mc.load_dataset("Salamanders"), **options)
    table, wald = mc.coefficient_table(model), model.confint(method="wald")
    assert list(table.index) == list(wald.index)
    assert_allclose(table[["lower", "upper"]], wald)
    assert_allclose(table.p.filter(like="zi_"), model.summary().zero_coefficients.p)


@pytest.mark.parametrize("response", ["Reaction", "sqrt(Reaction)", "log10(Reaction)"])
def test_only_the_log_of_a_ratio_is_exponentiated(response):
    model = mc.fit_lmer(f"{response} ~ Days", mc.load_dataset("sleepstudy"))
    with pytest.raises(mc.OptionError, match="needs a log or logit link"):
        mc.coefficient_table(model, exponentiate=True)
