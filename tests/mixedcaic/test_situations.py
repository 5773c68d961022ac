"""Data that trouble other packages. Each gets the right answer, or a clear message."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import simulate
from scipy import optimize

import mixedcaic as mc

DATA = simulate()
FAMILIES = [("y", "gaussian"), ("count", "poisson"), ("binary", "binomial")]


def dense_deviance(model, data, parameters):
    """For a Poisson model with scalar terms: theta, then beta."""
    theta, beta = np.split(parameters, [model.theta.size])
    sizes = [len(table) for table in model.ranef.values()]
    U, y = model.Z.toarray() * theta.repeat(sizes), data["count"].to_numpy()
    return dense.laplace_deviance("poisson", y, np.ones(len(y)), model.X @ beta, U)


@pytest.mark.parametrize(("unit", "centre"), [(3, 2010), (4e5, 3e6)], ids=["years", "incomes"])
@pytest.mark.parametrize(("response", "family"), FAMILIES)
def test_an_uncentred_random_slope_gives_the_centred_fit(response, family, unit, centre):
    formula = f"{response} ~ x + (x|a)"
    centred = mc.fit_glmer(formula, DATA, family=family)
    raw = mc.fit_glmer(formula, DATA.assign(x=centre + unit * DATA.x), family=family)
    assert (raw.converged, raw.singular) == (True, centred.singular)
    assert raw.criterion == pytest.approx(centred.criterion, abs=1e-7)
    assert unit**2 * raw.vcov.x["x"] == pytest.approx(centred.vcov.x["x"], rel=1e-4)
    assert raw.caic().caic == pytest.approx(centred.caic().caic, abs=1e-3)


def test_uncentred_years_in_an_uncorrelated_term_reach_the_dense_optimum():
    """The intercept and the slope are then nearly one column, with two variances."""
    data = DATA.assign(x=2010 + 3 * DATA.x)
    model = mc.fit_lmer("y ~ x + (x||a)", data, reml=False)
    X, Z = model.X - [0, 2010], model.Z.toarray()

    def criterion(logs):
        D = np.diag(np.exp(logs).repeat(12))
        return dense.profiled_criterion(data.y.to_numpy(), X, Z, D, np.ones(150), False)

    ends = [optimize.minimize(criterion, x, method="Nelder-Mead") for x in ([0, -15], [12, -3])]
    assert model.converged
    assert model.criterion <= min(end.fun for end in ends) + 1e-5


@pytest.mark.parametrize(
    "counts",
    [
        DATA["count"].mask(DATA.a == 3, 0),
        np.random.default_rng(0).poisson(3e5 * np.exp(DATA.y / 9)),
    ],
    ids=["a group of zeros", "hundreds of thousands"],
)
def test_extreme_counts_reach_a_stationary_point_and_have_a_caic(counts):
    data = DATA.assign(count=counts, row=DATA.index)
    model = mc.fit_glmer("count ~ x + (1|a) + (1|row)", data)
    estimates = np.concatenate([model.theta, model.fixef])
    slopes = dense.central_differences(lambda x: dense_deviance(model, data, x), estimates)
    assert model.converged
    assert model.criterion == pytest.approx(dense_deviance(model, data, estimates), abs=1e-6)
    assert_allclose(slopes, 0, atol=1e-2)
    y, reduced = data["count"], model.caic().reduced_model or model
    lowered = {i: reduced.refit(y - (y.index == i)).fitted[i] for i in y.index[y > 0]}
    expected = sum(y[i] * np.log(reduced.fitted[i] / mu) for i, mu in lowered.items())
    assert model.caic().df == pytest.approx(expected, abs=1e-3)


def test_a_group_that_vanishes_with_its_missing_rows_is_gone():
    with pytest.warns(mc.DroppedRowsWarning):
        model = mc.fit_lmer("y ~ x + (1|a)", DATA.assign(x=DATA.x.mask(DATA.a == 4)))
    assert "4" not in model.ranef["a"].index
    assert model.caic().caic == mc.fit_lmer("y ~ x + (1|a)", DATA[DATA.a != 4]).caic().caic
    with pytest.raises(mc.DataError, match="has not seen: '4'"):
        model.predict(DATA)


@pytest.mark.parametrize(("response", "family"), FAMILIES)
def test_a_duplicated_and_unsorted_index_changes_nothing(response, family):
    formula, data = f"{response} ~ x + (1|a)", DATA.set_axis(-(DATA.index % 7))
    usual, model = (mc.fit_glmer(formula, d, family=family) for d in (DATA, data))
    assert model.caic().caic == usual.caic().caic
    assert model.refit(data[response]).criterion == usual.criterion
    for series in (model.fitted, model.residuals(), model.leverages, model.predict(data)):
        assert series.index.equals(data.index)
    assert len(mc.compare(model, model.update(". ~ . - x"))) == 2


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_dates_serve_as_a_grouping_factor(zone):
    data = DATA.assign(a=pd.Timestamp("2024-03-25", tz=zone) + pd.to_timedelta(DATA.a, "D"))
    model = mc.fit_lmer("y ~ x + (1|a)", data)
    assert model.criterion == pytest.approx(mc.fit_lmer("y ~ x + (1|a)", DATA).criterion)
    assert model.predict(data[:1]).iloc[0] == pytest.approx(model.fitted.iloc[0])


@pytest.mark.parametrize(("response", "family"), FAMILIES)
def test_a_whole_group_without_weight_is_as_if_absent(response, family):
    formula, kept = f"{response} ~ x + (1|a) + (1|b)", DATA.a != 2
    model = mc.fit_glmer(formula, DATA, family=family, weights=kept.astype(int))
    without = mc.fit_glmer(formula, DATA[kept], family=family)
    assert model.bic == pytest.approx(without.bic, abs=1e-7)
    assert model.caic().caic == pytest.approx(without.caic().caic, abs=1e-3)
    assert model.ranef["a"].loc["2"].item() == 0


@pytest.mark.parametrize("again", ["(1|a)", "(x|a)", "(1|a/c)"])
def test_a_random_effect_written_twice_is_refused(again):
    with pytest.raises(mc.FormulaError, match="written twice for the grouping factor 'a'"):
        mc.fit_lmer(f"y ~ x + (1|a) + {again}", DATA)


def test_more_random_effects_than_rows_in_all_terms_together():
    rng = np.random.default_rng(4)
    groups = {name: rng.permutation(np.arange(90) % 40) for name in "abc"}
    y = sum(rng.normal(size=40)[codes] for codes in groups.values()) + 2 * rng.normal(size=90)
    model = mc.fit_lmer("y ~ (1|a) + (1|b) + (1|c)", groups | {"y": y})
    result = model.caic()
    assert (model.Z.shape, model.converged) == ((90, 120), True)
    expected = dense.greven_kneib(result.reduced_model or model, y, np.ones(90), 0.5)
    assert result.df == pytest.approx(expected, abs=1e-6)


def test_125000_groups_of_two_or_three_rows():
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 4, 125_000)
    g = np.arange(sizes.size).repeat(sizes)
    y = rng.normal(size=sizes.size)[g] + rng.normal(size=g.size)
    means = np.bincount(g, y) / sizes
    within = ((y - means[g]) ** 2).sum()

    def deviance(ratio):
        w = sizes / (1 + sizes * ratio)
        t = within + w @ (means - w @ means / w.sum()) ** 2
        return np.log1p(sizes * ratio).sum() + g.size * (1 + np.log(2 * np.pi * t / g.size))

    best = optimize.minimize_scalar(deviance, bracket=(0.5, 1, 2))
    model = mc.fit_lmer("y ~ (1|g)", {"y": y, "g": g}, reml=False)
    assert model.criterion == pytest.approx(best.fun, abs=1e-5)
    assert model.theta[0] ** 2 == pytest.approx(best.x, rel=1e-5)
    shrinkage = (sizes * model.theta[0] ** 2 / (1 + sizes * model.theta[0] ** 2)).sum()
    assert 1 < model.caic().df - shrinkage < 4


def everything(model):
    predicted = model.predict(DATA, se_fit=True).to_numpy().sum()
    return model.caic().caic, model.refit(DATA.trials).criterion, predicted, str(model.summary())


@pytest.mark.parametrize(("response", "family"), FAMILIES[:2])
def test_threads_share_one_model(response, family, backend):
    shared, own = (
        mc.fit_glmer(f"{response} ~ x + (1|a) + (1|b)", DATA, family=family, backend=backend)
        for _ in range(2)
    )
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(everything, [shared] * 18)) == {everything(own)}


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_worker_process_gives_the_same_numbers(method, backend):
    model = mc.fit_glmer("count ~ x + (1|a) + (1|b)", DATA, backend=backend)
    expected = model.caic().caic
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert pool.submit(mc.caic, model).result(timeout=300).caic == expected
