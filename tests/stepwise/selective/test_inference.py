import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixedcaic as mc
from stepwise.selective import inference

selective = partial(mc.selective_inference, n_draws=20, seed=0, progress=False)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    g, (x, z, e) = rng.integers(12, size=80), rng.normal(size=(3, 80))
    w, z = rng.uniform(0.5, 2, 80), z + x / 2
    y = 0.3 * x + rng.normal(size=12)[g] + e / np.sqrt(w)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g, "w": w, "t": np.arange(80)})


@pytest.mark.parametrize("way", ["search", "compare"])
def test_a_linear_model_has_a_known_threshold(data, way):
    """The AIC keeps x if n log(1 + t^2 / df) > 2."""
    steeper = data.assign(y=data.y + data.x / 5)
    small, large = (mc.fit_lmer(formula, steeper) for formula in ("y ~ 1", "y ~ x"))
    result = mc.step_caic(large) if way == "search" else mc.compare(small, large)
    table, usual = selective(result), mc.coefficient_table(large)
    threshold = np.sqrt(78 * np.expm1(2 / 80))
    assert table.p["x"] == pytest.approx(usual.p["x"] / (2 * stats.t.sf(threshold, 78)), rel=2e-3)
    assert_allclose(table.naive_p, usual.p)
    columns = ["estimate", "se", "lower", "upper", "p"]  # no selection depends on the intercept
    assert_allclose(table[columns].iloc[0], usual[columns].iloc[0], rtol=1e-6)


def test_a_mixed_model_against_cold_searches_along_a_dense_direction(data):
    def search(frame):
        return mc.step_caic(mc.fit_lmer("y ~ x + z + (1|g)", frame, weights="w"))

    model = (result := search(data)).model
    U, X = (model.Z @ model.Lambda).toarray(), model.X
    V = model.sigma**2 * (np.diag(1 / data.w) + U @ U.T)
    v = np.linalg.solve(V, X) @ np.linalg.inv(X.T @ np.linalg.solve(V, X))[:, 1]
    se, df = np.sqrt(v @ V @ v), mc.coefficient_table(model).df["x"]
    observed = v @ data.y / se

    def wins(t):
        found = search(data.assign(y=data.y + (t - observed) * V @ v / se)).model
        return (found.formula == model.formula) - 0.5

    low, high = (optimize.bisect(wins, 0, end, xtol=1e-4) for end in (-6, observed))
    expected = 2 * stats.t.sf(observed, df) / (stats.t.cdf(low, df) + stats.t.sf(high, df))
    assert selective(result, parm="x").p["x"] == pytest.approx(expected, rel=2e-3)


def test_rows_in_another_order_and_another_spelling_change_nothing(data):
    def compared(*formulas, frame=data):
        others = [mc.fit_lmer(formula, frame) for formula in formulas]
        return selective(mc.compare([mc.fit_lmer("y ~ x + (1|g)", data), *others]), parm="x")

    plain = compared("y ~ (1|g)")
    assert plain.p["x"] > 2 * plain.naive_p["x"]
    assert_allclose(compared("y ~ (1|g)", "y ~ (1|g) + x", frame=data[::-1]), plain, rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"direction": "forward", "fixed_candidates": ["x:z"]},
        {"direction": "all", "fixed_candidates": ["x:z"], "keep": "(1|g)"},
    ],
)
def test_a_search_on_fewer_rows_is_that_of_the_complete_ones(data, options):
    gappy = data.assign(z=data.z.mask(data.t < 4))
    with pytest.warns(mc.DroppedRowsWarning):
        result = mc.step_caic(mc.fit_lmer("y ~ (1|g)", gappy), **options)
    complete = mc.step_caic(mc.fit_lmer("y ~ (1|g)", gappy.dropna()), **options)
    assert_allclose(selective(result, parm="x"), selective(complete, parm="x"), rtol=1e-6)


def test_workers_and_storage_change_nothing(data, monkeypatch):
    result = mc.step_caic(mc.fit_lmer("y ~ x + (1|g)", data, correlation="ar1(t | g)"))
    alone = selective(result, parm="x")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_allclose(selective(result, parm="x", executor=pool), alone, rtol=1e-12)
    monkeypatch.setattr(inference, "THREAD_SECONDS", 0)
    assert alone.equals(selective(pickle.loads(pickle.dumps(result)), parm="x", n_jobs=2))


def test_a_clear_effect_of_a_forward_search_keeps_about_its_usual_interval():
    start = mc.fit_lmer("yield ~ (1|Block/Variety)", mc.load_dataset("Oats"))
    result = mc.step_caic(start, direction="forward", fixed_candidates="Variety*nitro")
    usual = mc.coefficient_table(result.model).loc["nitro"]
    found = selective(result, parm="nitro").loc["nitro"]
    assert [found.lower, found.upper] == pytest.approx([usual.lower, usual.upper], abs=usual.se)


def test_the_rows_come_as_they_were_asked_for(data):
    names, search = ["x", "(Intercept)"], mc.compare(mc.fit_lmer("y ~ x", data))
    assert list(selective(search, parm=names).index) == names


def test_coefficients_with_one_label_stay_apart(data):
    model = mc.fit_lmer("y ~ f + fb", data.assign(fb=data.x, f=np.where(data.z > 0, "a", "b")))
    assert_allclose(selective(mc.compare(model, jacobian=True)).estimate, model.fixef)


def test_what_it_cannot_follow_is_refused(data):
    model = mc.fit_lmer("y ~ x + (1|g)", positive := data.assign(y=np.exp(data.y)))
    for result, error, message in (
        (model, TypeError, "result of step_caic"),
        (mc.compare(model).head(1), TypeError, "not a copy"),
        (mc.compare(model, mc.fit_glmer("y ~ x", positive, family="gamma")), None, "linear models"),
        (mc.compare(model, model.update("log(y) ~ ."), jacobian=True), None, "transforms"),
    ):
        with pytest.raises(error or mc.OptionError, match=message):
            selective(result)
    for options, message in ({"parm": "z"}, "not a coefficient"), ({"n_draws": 5}, "n_draws"):
        with pytest.raises(mc.OptionError, match=message):
            selective(mc.compare(model), **options)
