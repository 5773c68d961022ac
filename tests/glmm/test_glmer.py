"""The forms of a response, refits, and what a generalised model refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import simulate

import mixedcaic as mc

DATA = simulate()
RIGHT = "x + (1|a) + (1|b)"


def binomial(response, data=DATA, **options):
    return mc.fit_glmer(f"{response} ~ {RIGHT}", data, family="binomial", **options)


@pytest.mark.parametrize(
    "values",
    [
        DATA.binary == 1,
        DATA.binary.astype(float),
        DATA.binary.map({0: "no", 1: "yes"}),
        pd.Categorical.from_codes(DATA.binary, ["worse", "better"]),
    ],
    ids=["boolean", "float", "text", "factor"],
)
def test_every_form_of_a_binary_response_gives_one_fit(values):
    assert_allclose(binomial("r", DATA.assign(r=values)).fixef, binomial("binary").fixef)


def test_counts_proportions_and_single_trials_give_one_fit():
    counts = binomial("cbind(successes, trials - successes)")
    assert counts.criterion == pytest.approx(binomial("share", weights="trials").criterion)
    long = DATA.loc[DATA.index.repeat(DATA.trials)]
    long = long.assign(hit=long.groupby(level=0).cumcount() < long.successes)
    assert_allclose(binomial("hit", long).fitted.groupby(level=0).first(), counts.fitted, atol=1e-7)


def test_poisson_weights_count_identical_rows():
    weighted = mc.fit_glmer(f"count ~ {RIGHT}", DATA, weights="trials")
    repeated = mc.fit_glmer(f"count ~ {RIGHT}", DATA.loc[DATA.index.repeat(DATA.trials)])
    assert weighted.criterion == pytest.approx(repeated.criterion, abs=1e-8)
    assert weighted.caic().caic == pytest.approx(repeated.caic().caic, abs=1e-4)


def test_rows_without_trials_do_not_count():
    data = DATA.assign(trials=DATA.trials.where(DATA.index >= 5, 0))
    data["successes"] = np.minimum(data.successes, data.trials)
    response = "cbind(successes, trials - successes)"
    model, without = binomial(response, data), binomial(response, data.iloc[5:])
    assert (model.nobs, len(model.fitted)) == (145, 150)
    assert model.criterion == pytest.approx(without.criterion, abs=1e-8)


@pytest.mark.parametrize(
    ("family", "response", "columns"),
    [
        ("poisson", "count", "count"),
        ("binomial", "binary", "binary"),
        ("binomial", "cbind(successes, trials)", ["successes", "trials"]),
    ],
)
def test_refit_equals_a_fresh_fit(family, response, columns, backend):
    options = {"family": family, "offset": "shift", "backend": backend}
    formula, data = f"{response} ~ x + (x|a) + (1|b)", DATA.copy()
    data[columns] = simulate(seed=5)[columns]
    refitted = mc.fit_glmer(formula, DATA, **options).refit(data[columns].to_numpy())
    fresh = mc.fit_glmer(formula, data, **options)
    assert refitted.criterion == pytest.approx(fresh.criterion, abs=1e-9)
    assert_allclose(refitted.fitted, fresh.fitted, rtol=1e-7)


@pytest.mark.parametrize("random", ["", " + (1|a)"])
@pytest.mark.parametrize(("family", "response"), [("binomial", "binary"), ("poisson", "count")])
def test_separation_is_not_called_convergence(family, response, random):
    data = DATA.assign(spared=(DATA[response] == 0) & (DATA.z > 0))
    with pytest.warns(mc.ConvergenceWarning, match="sparedTRUE separate"):
        model = mc.fit_glmer(f"{response} ~ x + spared{random}", data, family=family)
    assert not model.converged
    with pytest.raises(mc.ConvergenceError, match="separate"):
        model.caic()


def test_the_gaussian_family_is_a_linear_mixed_model_by_maximum_likelihood():
    model = mc.fit_glmer(f"y ~ {RIGHT}", DATA, family="gaussian")
    assert model.criterion == mc.fit_lmer(f"y ~ {RIGHT}", DATA, reml=False).criterion


@pytest.mark.parametrize(
    ("response", "options", "message"),
    [
        ("I(count - 1)", {}, "value -1, but counts.*negative"),
        ("I(count + 0.5)", {}, "whole numbers"),
        ("I(0 * count + 2)", {}, "constant"),
        ("factor(c)", {}, "is a factor"),
        ("cbind(successes, trials)", {}, "two columns"),
        ("count", {"family": "binomial"}, "between 0 and 1"),
        ("share", {"family": "binomial"}, "weights, which give a proportion its trials"),
        ("binary", {"family": "binomial", "weights": "w"}, "numbers of trials"),
        ("factor(c)", {"family": "binomial"}, "3 levels"),
        ("cbind(successes, -trials)", {"family": "binomial"}, "negative"),
        ("count", {"family": "tweedie"}, "'tweedie'"),
        ("count", {"link": "logit"}, "takes the link 'log'"),
    ],
)
def test_a_response_outside_the_family_is_refused(response, options, message):
    with pytest.raises(mc.MixedCaicError, match=message):
        mc.fit_glmer(f"{response} ~ {RIGHT}", DATA, **options)


def test_refit_checks_the_new_response():
    model = mc.fit_glmer(f"count ~ {RIGHT}", DATA)
    with pytest.raises(mc.DataError, match="whole numbers"):
        model.refit(DATA.w)


def test_groups_that_separate_the_responses_are_not_called_convergence():
    with pytest.warns(mc.ConvergenceWarning, match="levels of 'a' nearly separate"):
        assert not binomial("I(a > 8)").converged


def test_one_binary_response_for_each_level_is_refused():
    with pytest.raises(mc.DataError, match="'row' has a level for every row"):
        mc.fit_glmer("binary ~ x + (1|row)", DATA.assign(row=DATA.index), family="binomial")


def test_an_offset_without_its_logarithm_is_named():
    with pytest.warns(mc.ConvergenceWarning, match=r"offset\(log\(t\)\)"):
        mc.fit_glmer(f"count ~ {RIGHT}", DATA, offset=5000 * DATA.w)


def test_weights_beside_counts_repeat_rows_as_in_lme4():
    cbpp = mc.load_dataset("cbpp")
    formula = "cbind(incidence, size - incidence) ~ period + (1|herd)"
    model = mc.fit_glmer(formula, cbpp, family="binomial", weights=1 + np.arange(1, 57) % 3)
    assert model.loglik == pytest.approx(-173.9091113, abs=1e-5)
    assert model.caic(n_boot=5, seed=1).loglik == pytest.approx(-154.1860054, abs=1e-3)


@pytest.mark.parametrize("response", ["binary", "I(binary > 0)"])
def test_a_binary_response_without_a_family_gets_a_notice(response):
    with pytest.warns(mc.MixedCaicWarning, match="only 0 and 1.*family='binomial'"):
        model = mc.fit_glmer(f"{response} ~ x + (1|a)", DATA)
    stated = mc.fit_glmer(f"{response} ~ x + (1|a)", DATA, family="poisson")
    assert (model.family, model.criterion) == ("poisson", stated.criterion)
