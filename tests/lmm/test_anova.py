"""`anova`, against lme4."""

from contextlib import nullcontext

import numpy as np
import pytest
from inference import FIXTURE, data_of, fitted
from numpy.testing import assert_allclose

import mixedcaic as mc
from lmm import anova


@pytest.mark.parametrize("test", FIXTURE["tests"], ids=lambda test: "-".join(test["models"]))
def test_tables_agree_with_lme4(test):
    models = {name: fitted(name) for name in test["models"]}
    refits = test["refit"] and any(model.reml for model in models.values())
    with pytest.warns(mc.MixedCaicWarning, match="maximum likelihood") if refits else nullcontext():
        table = anova(models, refit=test["refit"])
    assert list(table.index) == test["order"]
    assert_allclose(table.drop(columns="formula"), np.array(test["table"], float), rtol=1e-6)


def test_there_is_no_p_value_between_equally_many_parameters():
    one = fitted("sleepstudy_intercept").update(reml=False)
    table = anova(one, one.update(". ~ . - Days + log1p(Days)"))
    assert list(table.index) == [0, 1]
    assert table["df"][1] == 0
    assert table.p.isna().all()


def test_a_linear_model_is_tested_by_its_likelihood():
    mixed = fitted("sleepstudy_intercept").update(reml=False)
    plain = mixed.update(". ~ . - (1|Subject)")
    assert_allclose(anova(mixed, plain).chisq[0], plain.criterion - mixed.criterion)


def test_what_cannot_be_compared_is_refused():
    model = fitted("sleepstudy_intercept")
    with pytest.raises(mc.DataError, match="different rows"):
        anova(model, model.update(data=data_of("sleepstudy").iloc[1:]))
    with pytest.raises(mc.DataError, match="different values"):
        anova(model, model.update("log(.) ~ ."))
    with pytest.raises(mc.OptionError, match="other fixed effects"):
        anova(model, fitted("sleepstudy_flat"), refit=False)
    with pytest.raises(mc.OptionError, match="not a REML fit"):
        anova(model, fitted("sleepstudy_ml"), refit=False)


def test_there_is_no_test_between_unrelated_families_or_links():
    data = mc.load_dataset("sleepstudy").assign(slow=lambda d: d.Reaction > 300)
    for smaller, changes in (
        (mc.fit_lmer("Reaction ~ 1", data), {"family": "gamma"}),
        (mc.fit_glmer("slow ~ 1", data, family="binomial"), {"link": "probit"}),
    ):
        with pytest.warns(mc.MixedCaicWarning, match="no test between.*compare"):
            assert anova(smaller, smaller.update(". ~ Days", **changes)).p.isna().all()
    poisson = mc.fit_glmer("TICKS ~ YEAR", mc.load_dataset("grouseticks"))
    assert anova(poisson, poisson.update(family="negative_binomial")).p[1] < 1e-10


def test_a_larger_model_that_fits_worse_is_not_nested():
    mixed = fitted("sleepstudy_intercept").update(reml=False)
    with pytest.warns(mc.MixedCaicWarning, match="fits worse"):
        anova(mixed, mixed.update(". ~ poly(Days, 4)"))
