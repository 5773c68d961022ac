"""Rows whose refits have no finite estimate take their first-order change."""

import numpy as np
import pandas as pd
import pytest
from untidy import one_event

import mixedcaic as mc


def derivative(model, row, step=1e-4):
    """d eta / dy of one row, by refits to responses that need not be whole."""
    problem = model._fit.problem
    y, h = problem.observed.y, step * (np.arange(model.nobs) == row)
    above, below = (problem.with_values(y + x).solve().eta[row] for x in (h, -h))
    return (above - below) / (2 * step)


def rare_level():
    """Level c has one success in forty trials."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.arange(8).repeat(3), "f": list("abc") * 8, "n": 5})
    data["k"] = rng.binomial(5, 1 / (1 + np.exp(-1.2 * rng.normal(size=8)[data.g])))
    data.loc[data.f == "c", "k"] = [1, 0, 0, 0, 0, 0, 0, 0]
    return data


def test_a_count_level_with_one_event():
    data = one_event()
    model, y = mc.fit_glmer("y ~ h + (1 | g)", data), data.y
    eta, others = model.predict(), y.index[y > 0].drop(16)
    rest = sum(y[i] * (eta[i] - model.refit(y - (y.index == i)).predict()[i]) for i in others)
    with pytest.warns(mc.ConvergenceWarning, match="row 16 takes its first-order change"):
        assert model.caic().df == pytest.approx(rest + derivative(model, 16), abs=1e-4)
    with pytest.warns(mc.ConvergenceWarning, match="row 16 takes"):
        sampled = model.caic("sampled", n_refits=20, seed=1)
    assert sampled.df == pytest.approx(rest + derivative(model, 16), abs=0.1)


def test_the_search_weighs_such_a_term_like_any_other():
    data = one_event()
    with pytest.warns(mc.ConvergenceWarning, match="row 16"):
        history = mc.step_caic(mc.fit_glmer("y ~ h + (1 | g)", data)).history.set_index("formula")
    assert history.failure.isna().all()
    assert history.caic["y ~ (1 | g)"] == pytest.approx(231.778, abs=1e-3)
    assert history.caic[history.chosen].iloc[-1] == history.caic.min()


def test_a_search_drops_such_a_term_when_it_explains_nothing():
    data = one_event()
    data["h"] = np.where(data.index.isin(data.index[data.y <= 1][[0, 1]]), "rare", "usual")
    data.loc[data.h == "rare", "y"] = [1, 0]
    assert mc.step_caic(mc.fit_glmer("y ~ h + (1 | g)", data)).model.formula == "y ~ (1 | g)"


def test_a_bernoulli_level_with_one_success():
    data = rare_level()
    rows = data.loc[data.index.repeat(5)].reset_index(drop=True)
    y = (np.tile(np.arange(5), len(data)) < rows.k).astype(int)
    model = mc.fit_glmer("y ~ f + (1 | g)", rows.assign(y=y), family="binomial")
    eta, variance = model.predict(), model.fitted * (1 - model.fitted)
    changes = pd.Series({10: derivative(model, 10)})
    for i in y.index.drop(10):
        changes[i] = abs(model.refit(y.mask(y.index == i, 1 - y[i])).predict()[i] - eta[i])
    with pytest.warns(mc.ConvergenceWarning, match="row 10 takes"):
        assert model.caic().df == pytest.approx(variance @ changes, abs=1e-4)


def test_the_bootstrap_takes_the_leverages_of_a_rare_level():
    model = mc.fit_glmer("cbind(k, n - k) ~ f + (1 | g)", rare_level(), family="binomial")
    with pytest.warns(mc.ConvergenceWarning, match="rows 2, 5, 8, 11, 14, 17, 20, 23 take their"):
        result = model.caic(seed=1, n_boot=200)
    assert result.df == pytest.approx(model.leverages.sum(), abs=0.5)


def test_so_does_that_of_a_negative_binomial_model():
    model = mc.fit_glmer("y ~ h + (1 | g)", one_event(), family="negative_binomial")
    with pytest.warns(mc.ConvergenceWarning, match="rows 0, 16, 32, 48, 64 take their"):
        result = model.caic(seed=1, n_boot=100)
    assert result.df == pytest.approx(model.leverages.sum() + 1, abs=1.5)
