"""The Gaussian correction against n by n matrices, and against its definition."""

import dense
import numpy as np
import pandas as pd
import pytest
from samples import RANDOM_PARTS, simulate

import mixedcaic as mc

DATA = simulate()


@pytest.fixture(params=[True, False], ids=["REML", "ML"])
def reml(request):
    return request.param


@pytest.fixture(params=RANDOM_PARTS)
def model(request, reml, backend):
    options = {"weights": "w", "offset": "shift", "backend": backend}
    return mc.fit_lmer(f"y ~ x + z + {request.param}", DATA, reml=reml, **options)


@pytest.mark.parametrize(("method", "c"), [("steinian", 0.5), ("exact", 1.0)])
def test_df_equals_the_dense_formula(model, method, c):
    expected = dense.greven_kneib(model, (DATA.y - DATA["shift"]).to_numpy(), DATA.w.to_numpy(), c)
    result = model.caic(method)
    assert result.df == pytest.approx(expected, abs=1e-8)
    assert (result.method, result.df_se, result.reduced_model) == (method, 0, None)


def test_exact_df_equals_central_differences_of_refits(model):
    y, step = DATA.y.to_numpy(), 1e-2

    def fitted(y):  # from the usual start, but without the dozens that look for rivals
        return model._fit.problem.with_values(y).solve(native=True, effort="plain").eta

    trace = sum(
        fitted(y + h)[i] - fitted(y - h)[i] for i, h in enumerate(step * np.eye(len(y)))
    ) / (2 * step)
    assert model.caic("exact").df == pytest.approx(trace + 1, abs=1e-4)


def test_a_model_without_fixed_effects(reml):
    model = mc.fit_lmer("y ~ 0 + (x|a)", DATA, reml=reml)
    expected = dense.greven_kneib(model, DATA.y.to_numpy(), np.ones(len(DATA)), 0.5)
    assert model.caic().df == pytest.approx(expected, abs=1e-8)


def one_way(ratio, groups=40, size=5):
    """A balanced layout whose mean square between groups is `ratio` times that within."""
    rng = np.random.default_rng(3)
    within, between = rng.normal(size=(groups, size)), rng.normal(size=(groups, 1))
    within -= within.mean(axis=1, keepdims=True)
    within /= np.sqrt(within.var(axis=1, ddof=1).mean())
    y = within + between / between.std(ddof=1) * np.sqrt(ratio / size)
    return pd.DataFrame({"y": y.ravel(), "g": np.arange(groups).repeat(size)})


@pytest.mark.parametrize("excess", [1e-5, 1e-4, 1e-2, 1.0, 1e4, 1e8])
def test_df_is_accurate_from_tiny_variances_to_huge_ones(excess):
    """In a balanced layout the fit is the James-Stein estimator, whose divergence is known."""
    ratio, groups = 1 + excess, 40
    model = mc.fit_lmer("y ~ 1 + (1|g)", one_way(ratio))
    assert model.theta[0] ** 2 == pytest.approx(excess / 5, rel=1e-3)
    assert model.caic("exact").df == pytest.approx(1 + groups - (groups - 3) / ratio, abs=1e-4)


@pytest.mark.parametrize("ratio", [1.0, 1 - 1e-9, 0.5, 0.0])
def test_an_exact_tie_is_on_the_boundary(ratio):
    model = mc.fit_lmer("y ~ 1 + (1|g)", one_way(ratio))
    assert (model.converged, model.singular, model.theta[0]) == (True, True, 0)
    assert model.caic().df == 2


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_df_does_not_depend_on_the_unit_of_the_response(unit):
    model = mc.fit_lmer("y ~ x + (x|a)", DATA)
    assert model.refit(unit * DATA.y).caic().df == pytest.approx(model.caic().df, abs=1e-6)
