"""Degrees of freedom and tests of coefficients, against lmerTest and a dense calculation."""

import numpy as np
import pytest
from inference import GAUSSIAN, RECORDED, fitted
from numpy.testing import assert_allclose
from samples import simulate

import mixedcaic as mc
from lmm.errors import ConvergenceError


@pytest.mark.parametrize("name", GAUSSIAN)
def test_t_tests_agree_with_lmertest(name, backend):
    record, model = RECORDED[name], fitted(name, backend)
    table, expected = model.summary().coefficients, np.array(record["coefficients"])
    assert model.singular == record["singular"]
    assert list(table) == ["estimate", "se", "df", "t", "p"]
    assert list(table.index) == record["names"]
    if expected.shape[1] == 4:
        expected = np.insert(expected, 2, model.nobs - len(table), axis=1)
    assert_allclose(table.iloc[:, :4], expected[:, :4], rtol=1e-4)
    assert_allclose(np.log(table.p + 1e-300), np.log(expected[:, 4] + 1e-300), rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in RECORDED if name not in GAUSSIAN])
def test_z_tests_agree_with_r(name):
    table, expected = fitted(name).summary().coefficients, np.array(RECORDED[name]["coefficients"])
    assert list(table) == ["estimate", "se", "z", "p"]
    assert_allclose(table.iloc[:, :3], expected[:, :3], rtol=1e-4)
    assert_allclose(np.log(table.p), np.log(expected[:, 3]), rtol=2e-4)


def dense_df(model, y, w):
    """2 v^2 / Var(v), by differences in the non-zero entries of each term's Cholesky factor."""
    X, Z, Lambda = model.X[w > 0], model.Z.toarray()[w > 0], model.Lambda.toarray()
    y, w = y[w > 0], w[w > 0]
    theta = np.unique(Lambda[Lambda != 0])
    patterns = np.array([Lambda == value for value in theta])

    def evaluate(x):
        U = Z @ np.tensordot(theta * x[1:], patterns, 1)
        V = (model.sigma * x[0]) ** 2 * (U @ U.T + np.diag(1 / w))
        C = np.linalg.inv(X.T @ np.linalg.solve(V, X))
        r = y - X @ C @ X.T @ np.linalg.solve(V, y)
        determinants = np.linalg.slogdet(V)[1] - model.reml * np.linalg.slogdet(C)[1]
        return np.append(determinants + r @ np.linalg.solve(V, r), np.log(C.diagonal()))

    h = 1e-3
    penalties = model.theta[-1:] if "s(" in model.formula else []  # which count as known
    steps = h * np.eye(theta.size + 1)[np.append(True, ~np.isin(theta, penalties))]

    def slopes(x):
        return np.array([evaluate(x + step) - evaluate(x - step) for step in steps]) / (2 * h)

    H = np.array([slopes(1 + step) - slopes(1 - step) for step in steps])[:, :, 0] / (2 * h)
    g = slopes(1.0)[:, 1:]
    nu = y.size - model.reml * X.shape[1]
    left = y.size - X.shape[1] - (model.edf["s(z)"] - 1) if len(penalties) else nu
    return 1 / ((g * np.linalg.solve(H, g)).sum(axis=0) + 1 / left - 1 / nu)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(
    ("formula", "singular"),
    [
        ("I(y + 3 * sin(2 * z)) ~ x + s(z, k = 6) + (1|a)", False),
        ("y ~ x + (x|a) + (1|b)", False),
        ("y ~ x + z + (x + z|c)", True),
        ("y ~ x + (x + shift|b) + (1|a)", True),
    ],
)
def test_smooths_zero_weights_and_lost_ranks(formula, singular, reml):
    data = simulate(n=90)
    data.loc[:4, "w"] = 0
    model = mc.fit_lmer(formula, data, weights="w", offset="shift", reml=reml)
    assert model.singular == singular
    y = (model.fitted + model.residuals() - data["shift"]).to_numpy()
    expected = dense_df(model, y, data.w.to_numpy())
    assert_allclose(model.summary().coefficients["df"], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("ddf", "correlation"),
    [("satterthwaite", None), ("kenward-roger", None), ("satterthwaite", "cs(1|b)")],
)
def test_a_line_beside_a_smooth_keeps_the_df_of_the_rows(ddf, correlation):
    data = simulate(n=200)
    with pytest.warns(mc.CollinearityWarning):
        model = mc.fit_lmer("I(y + z^2 / 5) ~ z + s(z) + (1|a)", data, correlation=correlation)
    assert model.edf["s(z)"] > 0.1
    assert 100 < mc.coefficient_table(model, ddf=ddf).df["z"] < 200  # under 6 if the penalty counts


@pytest.mark.parametrize("reml", [True, False])
def test_a_straight_smooth_has_the_df_of_a_regression(reml):
    x = np.arange(20)
    model = mc.fit_lmer("y ~ s(x, k = 5)", {"x": x, "y": x + (-1) ** x}, reml=reml)
    assert model.singular
    assert_allclose(mc.coefficient_table(model).df, 18)


@pytest.mark.parametrize(
    ("ddf", "reml"), [("satterthwaite", True), ("satterthwaite", False), ("kenward-roger", True)]
)
def test_an_additive_model_has_the_residual_df_of_mgcv(ddf, reml):
    data = simulate(n=30)
    model = mc.fit_lmer("I(y + 9 * sin(2 * x)) ~ z + s(x)", data, reml=reml)
    means = mc.marginal_means(model, "x", at={"x": [-1, 1]}, ddf=ddf)
    assert model.edf["s(x)"] > 4
    for table in mc.coefficient_table(model, ddf=ddf), means.table, means.pairs():
        assert_allclose(table.df, 30 - model.edf.sum())


@pytest.mark.parametrize("correlation", [None, "ar1(t | g)"])
@pytest.mark.parametrize("between", [False, True], ids=["x within groups", "x between them"])
def test_a_mean_on_a_curve_has_the_df_of_its_dense_variance(correlation, between):
    rng, g, t = np.random.default_rng(0), np.arange(12).repeat(6), np.tile(np.arange(6), 12)
    x = rng.uniform(size=12)[g] if between else rng.uniform(size=72)
    y = 2 * np.sin(6 * x) + rng.normal(size=12)[g] / 2 + rng.normal(0, 0.3, 72)
    data = {"y": y, "x": x, "g": g, "t": t}
    model = mc.fit_lmer("y ~ s(x, k = 5) + (1|g)", data, correlation=correlation)
    X, U = model.X, (model.Z @ model.Lambda).toarray()
    of_curve = (U != 0).sum(axis=0) > 6
    C, same = np.hstack([X, U[:, of_curve]]), g[:, None] == g
    penalty = np.diag(np.arange(C.shape[1]) >= X.shape[1])
    rho = [model.residual_parameters["rho"]] if correlation else []

    def evaluate(change):
        """The REML criterion, and the log variance of the curve in the first row."""
        scale, ratio = model.sigma**2 * change[0], change[1]
        R = same * (rho[0] + change[2] - 1) ** np.abs(t[:, None] - t) if rho else np.eye(72)
        W = np.linalg.inv(scale * (R + ratio * U[:, ~of_curve] @ U[:, ~of_curve].T))
        M = C.T @ W @ C + penalty / scale
        determinants = np.linalg.slogdet(M)[1] - np.linalg.slogdet(W)[1]
        squares = y @ W @ y - y @ W @ C @ np.linalg.solve(M, C.T @ W @ y)
        criterion = determinants + of_curve.sum() * np.log(scale) + squares
        return np.array([criterion, np.log(C[0] @ np.linalg.solve(M, C[0]))])

    steps = 1e-3 * np.eye(2 + len(rho))

    def slopes(at):
        return np.array([evaluate(at + step) - evaluate(at - step) for step in steps]) / 2e-3

    H = np.array([slopes(1 + step) - slopes(1 - step) for step in steps])[:, :, 0] / 2e-3
    slope = slopes(1.0)[:, 1]
    expected = 1 / (slope @ np.linalg.solve(H, slope) + 1 / (71 - model.edf["s(x)"]) - 1 / 70)
    found = mc.marginal_means(model, "x", at={"x": [x[0]]}).table.df.item()
    assert found == pytest.approx(expected, rel=1e-3)
    assert found < 30  # the residual df are over 50


def test_a_summary_survives_without_a_minimum(monkeypatch):
    def refuse(*_):
        raise ConvergenceError("not a minimum")

    monkeypatch.setattr("lmm.gaussian.hessian.Hessian.solve", refuse)
    with pytest.warns(mc.MixedCaicWarning, match="no degrees of freedom"):
        table = fitted("sleepstudy").summary().coefficients
    assert table.p.isna().all()
    assert table.t.notna().all()
