"""Prediction intervals, against the textbook, quadrature and their coverage."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mixedcaic as mc

SLEEP = mc.load_dataset("sleepstudy")


def test_a_weighted_linear_model_has_the_textbook_interval():
    data = SLEEP.assign(w=1 / (1 + SLEEP.Days))
    new = pd.DataFrame({"Days": [2, 12, np.nan, 3], "w": [1, 0.2, 1, np.nan]}, index=[*"abcd"])
    table = mc.prediction_intervals(mc.fit_lmer("Reaction ~ Days", data, weights="w"), new)
    X, x = (np.column_stack([np.ones(len(d)), d.Days]) for d in (data, new[:2]))
    C = np.linalg.inv(X.T * data.w.to_numpy() @ X)
    beta = C @ X.T @ (data.w * data.Reaction)
    s2 = (data.w * (data.Reaction - X @ beta) ** 2).sum() / 178
    reach = stats.t.ppf(0.975, 178) * np.sqrt(s2 * ((x @ C * x).sum(1) + 1 / new.w[:2].to_numpy()))
    assert_allclose(table[:2].T, [x @ beta, x @ beta - reach, x @ beta + reach])
    assert table.upper.isna().to_dict() == {"a": False, "b": False, "c": True, "d": True}


@pytest.mark.parametrize("dispformula", [None, "~ x"])
def test_new_responses_of_old_and_new_groups_are_covered(dispformula):
    rng, covered = np.random.default_rng(1), []
    data = pd.DataFrame({"g": np.arange(80).repeat(8), "x": np.tile([0, 1], 320)})
    seen = (data.g < 40) & (data.index % 8 < 4)
    for _ in range(60):
        noise = rng.normal(size=640) * (1 + 2 * data.x * bool(dispformula))
        data["y"] = data.x + 2 * rng.normal(size=80)[data.g] + noise
        model = mc.fit_lmer("y ~ x + (1|g)", data[seen], dispformula=dispformula)
        new = data[~seen]
        table = mc.prediction_intervals(model, new, level=0.8, allow_new_levels=True)
        inside = new.y.between(table.lower, table.upper)
        covered.append(inside.groupby([new.g < 40, new.x]).mean())
    assert_allclose(np.mean(covered, axis=0), 0.8, atol=0.025)


def test_inflated_counts_have_the_quantiles_of_their_mixture():
    data = mc.load_dataset("Salamanders")
    model = mc.fit_glmer("count ~ mined + (1|site)", data, family="poisson", ziformula="~ mined")
    new = {"mined": ["no", "yes", "no"], "site": ["VF-1", "new", "new"]}
    options = {"allow_new_levels": True}
    table = mc.prediction_intervals(model, new, nsim=400_000, seed=1, level=0.9, **options)
    eta, zero = model.predict(new, se_fit=True, **options), model.predict(new, type="zprob")
    z, w = np.polynomial.hermite_e.hermegauss(40)
    for (fit, se), chance, upper in zip(eta.to_numpy(), zero, table.upper, strict=True):
        below = stats.poisson.cdf([[upper - 1], [upper]], np.exp(fit + se * z)) @ w / w.sum()
        assert below[0] < (0.95 - chance) / (1 - chance) <= below[1]
    assert table.lower.tolist() == [0, 0, 0]


def test_successes_are_shares_of_each_rows_own_trials():
    formula = "cbind(incidence, size - incidence) ~ period + (1|herd)"
    model = mc.fit_glmer(formula, mc.load_dataset("cbpp"), family="binomial")
    new = {"period": [1, 1], "herd": [1, 1]}
    table = mc.prediction_intervals(model, new, weights=[1, 10**6], seed=1, nsim=100_000)
    fit, se = model.predict(new, se_fit=True).iloc[1]
    expected = [[0, 1], special.expit(fit + np.array([-1.96, 1.96]) * se)]
    assert_allclose(table[["lower", "upper"]], expected, atol=3e-3)
    with pytest.raises(mc.DataError, match="numbers of trials"):
        mc.prediction_intervals(model, new)
    with pytest.raises(mc.OptionError, match="nsim"):
        mc.prediction_intervals(model, level=0.999, nsim=100)


def test_a_level_with_only_zeros_has_no_interval_and_costs_no_other():
    f = np.tile(["a", "b"], 30)
    data = {"y": np.random.default_rng(0).poisson(4, 60) * (f == "a"), "f": f}
    with pytest.warns(mc.ConvergenceWarning, match="separate"):
        table = mc.prediction_intervals(mc.fit_glmer("y ~ f", data), {"f": ["a", "b"]}, seed=0)
    assert 0 <= table.lower[0] < 4 < table.upper[0] < 12
    assert table[["lower", "upper"]].iloc[1].isna().all()
