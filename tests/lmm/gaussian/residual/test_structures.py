"""Every structure on an untidy design, against dense algebra and differences of refits."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from correlated import dense_correlation, dense_fit, trace_by_differences
from numpy.testing import assert_allclose
from scipy import stats

import mixedcaic as mc
from lmm.engine.optimise.score import empty_score
from lmm.model import fit_of

# The positions and groups of each correlation, and random terms that cut across the groups.
CASES = {
    "ar1(t | g)": (["t"], "(1 | g) + (x || h)"),
    "ar1(odd | g)": (["odd"], "(1 | g)"),
    "car1(east | g)": (["east"], "(x | g)"),
    "arma(t | g, p = 1, q = 1)": (["t"], "(1 | h) + (1 | k)"),
    "arma(t | g, p = 2, q = 0)": (["t"], "s(x, k = 5)"),
    "cs(1 | g)": (["t"], "(1 | h)"),
    "toep(t | g)": (["t"], "(1 | g:k)"),
    "us(t | g)": (["t"], "(1 | I(g %/% 7))"),
    "exp(east + north | g)": (["east", "north"], "(1 | g)"),
    "gau(east + north | g)": (["east", "north"], "cs(0 + k | h, hom = TRUE)"),
}


@cache
def frame():
    """Shuffled rows with gaps, unequal weights, and two rows without weight."""
    rng = np.random.default_rng(4)
    g, t = np.divmod(np.arange(80), 4)
    data = pd.DataFrame({"g": g, "t": t, "odd": np.array([0, 2, 5, 7])[t]})
    data[["x", "east", "north"]] = rng.normal(size=(80, 3)) / [1, 9, 9] + np.outer(t, [0, 0.3, 0])
    data["h"], data["k"], data["w"] = rng.integers(6, size=80), t // 2 == 0, rng.uniform(1, 2, 80)
    noise = (np.linalg.cholesky(0.6 ** abs(t[:4, None] - t[:4])) @ rng.normal(size=(4, 20))).T
    effects = 2 * rng.normal(size=20)[g] * 0.5 + rng.normal(size=6)[data.h]
    data["y"] = np.sin(2 * data.x) + effects + noise.ravel() * np.exp(0.2 * data.x)
    data.loc[[5, 30], "w"] = 0.0
    return data.sample(68, random_state=1)


@cache
def model_of(correlation, reml=True):
    formula = f"y ~ x + {CASES[correlation][1]}".replace("x + s(", "s(")
    options = {"correlation": correlation, "dispformula": "~ x", "weights": "w", "reml": reml}
    return mc.fit_lmer(formula, frame(), **options)


def dense_covariance(model):
    """That of the residuals. A row without weight gets a variance that is as good as infinite."""
    data, parameters = frame(), model.residual_parameters
    structure, positions = model.correlation.partition("(")[0], CASES[model.correlation][0]
    C = dense_correlation(structure, parameters, data[positions], data.g)
    used = data.w.to_numpy() > 0
    sd = model.sigma * np.exp(parameters["disp_x"] * data.x[used]) / np.sqrt(data.w[used])
    return C[np.ix_(used, used)] * np.outer(sd, sd), used


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("correlation", CASES)
def test_the_fit_is_that_of_dense_algebra(correlation, reml):
    model = model_of(correlation, reml)
    (R, used), y = dense_covariance(model), frame().y.to_numpy()
    criterion, covariance, hat = dense_fit(model, y, R, used)
    assert model.converged
    assert model.criterion == pytest.approx(criterion, abs=1e-8)
    assert_allclose(model.vcov, covariance, rtol=1e-7, atol=1e-12)
    assert_allclose(model.fitted[used], hat @ y[used], atol=1e-8)
    assert_allclose(model.leverages[used], hat.diagonal(), atol=1e-8)
    assert model.edf.sum() == pytest.approx(np.trace(hat))
    loglik = stats.multivariate_normal(cov=R).logpdf(y[used] - hat @ y[used])
    assert model.caic().loglik == pytest.approx(loglik, abs=1e-5)


@pytest.mark.parametrize("correlation", CASES)
def test_the_df_is_the_divergence_of_refits(correlation):
    model = model_of(correlation)
    result = model.caic()
    further = len((result.reduced_model or model).residual_parameters)
    assert result.method == "exact"
    assert result.df == pytest.approx(trace_by_differences(model) + 1 + further, abs=2e-3)


@pytest.mark.parametrize("correlation", CASES)
def test_the_gradient_is_exact_away_from_the_optimum(correlation):
    fit = fit_of(model_of(correlation))
    objective, m = fit.problem.objective(), len(fit.random.space.coordinates)
    phi, score = 0.8 * fit.point.free + 0.02, empty_score(m, fit.point.free.size)

    def value(at):
        return objective.criterion(fit.point._replace(free=at), score, False, 0.0)[0]

    expected = [(value(phi + h) - value(phi - h)) / 2e-6 for h in 1e-6 * np.eye(phi.size)]
    value(phi)
    assert_allclose(score.gradient[m:], expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("correlation", ["ar1(t | g)", "us(t | g)"])
def test_normalised_residuals_are_the_innovations_in_time(correlation):
    model = model_of(correlation)
    R, used = dense_covariance(model)
    order = np.lexsort((frame().t[used], frame().g[used]))
    root = np.linalg.cholesky(R[np.ix_(order, order)])
    expected = np.linalg.solve(root, model.residuals()[used].iloc[order])
    assert_allclose(model.residuals("normalised")[used].iloc[order], expected, atol=1e-9)


@pytest.mark.parametrize("correlation", ["ar1(t | g)", "exp(east + north | g)"])
def test_simulated_residuals_have_the_fitted_covariance(correlation):
    model = model_of(correlation)
    R, used = dense_covariance(model)
    for newdata in None, frame():
        draws = model.simulate(1500, seed=1, re_form=None, newdata=newdata)
        noise = draws.sub(model.fitted, axis=0)[used].to_numpy()
        z = np.linalg.solve(np.linalg.cholesky(R), noise)
        assert_allclose(z @ z.T / 1500, np.eye(len(R)), atol=0.14)


def test_the_cholesky_factor_is_under_the_inverse_covariance(backend):
    model = model_of("ar1(t | g)").update(backend=backend)
    R, used = dense_covariance(model)
    U = (model.Z @ model.Lambda).toarray()[used]
    expected = model.sigma**2 * U.T @ np.linalg.solve(R, U) + np.eye(U.shape[1])
    L = model.L.toarray()
    assert_allclose(L @ L.T, expected[np.ix_(model.perm, model.perm)], atol=1e-8)
