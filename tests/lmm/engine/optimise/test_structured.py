"""Structured terms in the engine: gradients, faces, corners and ridges, against dense algebra."""

import dense
import numpy as np
import pandas as pd
import pytest
from covariances import PANEL, structured
from numpy.testing import assert_allclose
from scipy import optimize

import mixedcaic as mc
from lmm.engine.optimise.score import empty_score
from lmm.engine.optimise.shapes import with_shapes
from lmm.engine.optimise.structured import realise
from lmm.errors import collected

SMALL = PANEL[PANEL.g <= 8]
K = 4


def simulated(deviations, rho, kind="ar1", seed=0, copies=2):
    """Ten groups at four times."""
    rng = np.random.default_rng(seed)
    g, time = np.repeat(np.arange(10), K * copies), np.tile(np.arange(K), 10 * copies)
    variances, axes = np.linalg.eigh(structured(kind, np.ones(K), rho))
    b = rng.normal(size=(10, K)) @ (axes * np.sqrt(np.abs(variances)) @ axes.T) * deviations
    return pd.DataFrame({"g": g, "time": time.astype(str), "y": rng.normal(b[g, time], 0.5)})


def dense_criterion(model, y, covariances):
    terms = model._fit.design.terms
    D, Z = dense.block_covariance(terms, covariances), dense.dense_z(terms)
    return dense.profiled_criterion(y, model.X, Z, D, np.ones(y.size), model.reml)


def dense_minimum(model, y, kind, hom):
    """By bounded searches with numerical derivatives, from correlations across their range."""
    lowest = -1 if kind == "ar1" else -1 / (K - 1)

    def criterion(x):
        return dense_criterion(model, y, [structured(kind, np.ones(K) * x[:-1], x[-1])])

    scales = [1.0] * (1 if hom else K)
    bounds = [(0, 20)] * len(scales) + [(lowest, 1)]
    options = {"method": "SLSQP", "bounds": bounds, "options": {"ftol": 1e-10}}
    return min(optimize.minimize(criterion, [*scales, r], **options).fun for r in (lowest, 0.9))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("hom", [True, False])
@pytest.mark.parametrize(("kind", "rho"), [("cs", -0.25), ("cs", 0.4), ("ar1", -0.6), ("ar1", 1.0)])
def test_the_gradient_is_exact_inside_and_on_the_boundary(kind, rho, hom, family):
    right = f"x + {kind}(0 + time | g, hom = {str(hom).upper()}) + (1 | h)"
    gaussian = family == "gaussian"
    model = (
        mc.fit_lmer(f"y ~ {right}", SMALL)
        if gaussian
        else mc.fit_glmer(f"count ~ {right}", SMALL, family=family)
    )
    fit, terms = model._fit, model._fit.design.terms
    t, space = [bool(term.covariance) for term in terms].index(True), fit.random.space
    x = np.r_[0.3 if hom else [0.3, 0.0, 0.5, 0.2, 0.4], rho]

    def shape(x):
        return np.r_[x[:-1], np.zeros(6 - x.size), x[-1]]

    def value(x):
        relative = [root @ root.T for root in fit.roots()]
        scales = fit.random.transforms[t].diagonal() * (np.sqrt(x[0]) if hom else x[:-1])
        relative[t] = structured(kind, scales, x[-1])
        if gaussian:
            return dense_criterion(model, fit.observed.y, relative)
        D, Z = dense.block_covariance(terms, relative), dense.dense_z(terms)
        variances, axes = np.linalg.eigh(Z @ D @ Z.T)
        return laplace(fit.observed.y, model.X @ model.fixef.to_numpy(), axes * variances @ axes.T)

    score = empty_score(len(space.coordinates), fit.point.free.size)
    point = with_shapes(space, fit.point, {t: shape(x)})
    fit.problem.objective().criterion(point, score, True, 0.0)
    found = score.gradient[: len(space.coordinates)][space.of_term(t)]
    assert_allclose(found, dense.central_differences(value, x), 1e-5, 1e-5)
    assert np.linalg.eigvalsh(score.information)[0] > 0


def laplace(y, fixed, C):
    """Poisson's Laplace deviance less constants, with no root of C, which may be indefinite."""
    a, identity = np.zeros(y.size), np.eye(y.size)
    for step in range(14):
        mu = np.exp(fixed + C @ a)
        a += min(1, 0.25 * (step + 1)) * np.linalg.solve(identity + mu[:, None] * C, y - mu - a)
    eta = fixed + C @ a
    determinant = np.linalg.slogdet(identity + np.exp(eta)[:, None] * C)[1]
    return 2 * (np.exp(eta) - y * eta).sum() + a @ C @ a + determinant


def test_the_kernel_means_the_same_as_plain_python():
    fit = mc.fit_lmer("y ~ hetar1(0 + time | g) + homcs(0 + time | h)", SMALL)._fit
    compiled, plain = fit.point.copy(), fit.point.copy()
    for point, function in (compiled, realise), (plain, realise.function):
        point.shape[:, 0], point.shape[:, -1] = 0.2, 0.0
        function(fit.random.space.structured, point, 0 * point.basis, np.zeros((2, 5, 5)))
    assert_allclose(*(point.root() @ point.root().mT for point in (compiled, plain)), atol=1e-14)


FACES = {
    "ar1(0 + time | g, rho = 1)": ("ar1", True, 1.0, 1.0),
    "ar1(0 + time | g, rho = -1)": ("ar1", True, 1.0, -1.0),
    "ar1(0 + time | g, hom = FALSE, rho = -1)": ("ar1", False, [0.5, 1, 2, 1], -1.0),
    f"cs(0 + time | g, hom = TRUE, rho = {-1 / 3})": ("cs", True, 1.0, -1 / 3),
    f"cs(0 + time | g, rho = {-1 / 3})": ("cs", False, [0.5, 1, 2, 1], -1 / 3),
    'ar1(0 + dummy(time, "0") + dummy(time, "2") + dummy(time, "3") | g, hom = FALSE, '
    "at = c(1, 3, 4))": ("ar1", False, [1, 0, 2, 1], 0.7),
    "1": ("ar1", True, 0.0, 0.0),
}


@pytest.mark.parametrize("face", FACES)
def test_a_fit_on_a_face_is_the_minimum_and_is_scored_there(face):
    kind, hom, deviations, rho = FACES[face]
    formula = f"y ~ {kind}(0 + time | g, hom = {str(hom).upper()})"
    for seed in range(40):  # about every other sample ends on the face that it was drawn from
        data = simulated(deviations, rho, kind, seed)
        model = mc.fit_lmer(formula, data)
        result = model.caic("exact")
        if model.singular and result.reduced_model.formula == f"y ~ {face}":
            break
    else:
        pytest.fail("no fit is reduced to this face")
    y, reduced = data.y.to_numpy(), mc.fit_lmer(f"y ~ {face}", data)
    assert model.converged
    assert not reduced.singular
    assert model.criterion == pytest.approx(dense_minimum(model, y, kind, hom), abs=1e-5)
    assert_allclose(reduced.fitted, model.fitted, atol=1e-6)
    with collected():  # dropping perfectly correlated effects costs some of the fit
        assert not model.caic(boundary="drop").reduced_model.singular
    if face == "1":
        return

    def refitted(y):
        return model._fit.problem.with_values(y).solve(model._fit.point, effort="local").eta

    changes = 1e-4 * np.eye(y.size)
    slopes = [(refitted(y + h) - refitted(y - h)) @ h / 2e-8 for h in changes]
    assert result.df == pytest.approx(1 + sum(slopes), abs=2e-3)
    assert_allclose(model.summary().coefficients["df"], reduced.summary().coefficients["df"], 1e-5)


@pytest.mark.parametrize(
    ("term", "corner"),
    [
        ("ar1", [0, 0, 0, 0, 1]),
        ("homcs", [0, 0, 0, 0, 1]),
        ("hetar1", [0, 0, 0, 0, 1]),
        ("cs", [0, 0, 0, 0, 0]),
    ],
)
def test_a_search_leaves_a_corner_where_the_gradient_shows_no_way(term, corner):
    """The contrasts vary and their mean does not, so at rho = 1 nothing wants to grow."""
    data = simulated(1.0, -0.8)
    data["y"] -= data.groupby("g").y.transform("mean")
    fit = (model := mc.fit_lmer(f"y ~ {term}(0 + time | g)", data))._fit
    start = with_shapes(fit.random.space, fit.point, {0: np.array(corner, float)})
    found = fit.problem.solve(start, effort="local")
    assert not found.failure
    assert found.criterion < dense_criterion(model, data.y.to_numpy(), [np.zeros((K, K))]) - 5


def test_one_varying_effect_draws_in_the_others_whatever_their_sign():
    data = simulated([1, 1, 1, 1], -1 / 3, "cs", seed=1)
    fit = mc.fit_lmer("y ~ cs(0 + time | g)", data)._fit
    alone = mc.fit_lmer('y ~ (0 + dummy(time, "0") | g)', data)
    start = with_shapes(
        fit.random.space, fit.point, {0: np.array([alone.theta[0] / 2, 0, 0, 0, 1])}
    )
    assert fit.problem.solve(start, effort="local").criterion < alone.criterion - 1


def test_a_series_that_is_only_seen_two_steps_apart_leaves_zero():
    data = simulated(1.0, 0.8).assign(step=lambda d: 2 * d.time.astype(int) + d.g % 2)
    fit = mc.fit_lmer("y ~ ar1(0 + factor(step) | g)", data)._fit
    expected = mc.fit_lmer("y ~ ar1(0 + time | g)", data).criterion
    assert fit.problem.solve(effort="local").criterion == pytest.approx(expected, abs=1e-7)


def test_a_long_series_has_the_dense_criterion():
    rng, k = np.random.default_rng(1), 24
    b = rng.multivariate_normal(np.zeros(k), structured("ar1", np.ones(k), 0.8), 3)
    data = pd.DataFrame({"g": rng.integers(3, size=200), "t": np.arange(200) % k})
    data["y"] = rng.normal(b[data.g, data.t], 0.5)
    model = mc.fit_lmer("y ~ ar1(0 + factor(t) | g)", data)
    table = model.varcorr
    matrix = structured("ar1", np.full(k, table.sdcor[0] / model.sigma), table.sdcor[k])
    assert model.criterion == pytest.approx(dense_criterion(model, data.y.to_numpy(), [matrix]))


@pytest.mark.parametrize("term", ["homdiag", "homcs", "diag"])
def test_one_row_for_each_independent_effect_hides_sigma(term):
    with pytest.raises(mc.DataError, match="cannot be told from the residual variance"):
        mc.fit_lmer(f"y ~ {term}(0 + time | g)", simulated(1.0, 0.5, copies=1))


@pytest.mark.parametrize(
    ("formula", "same", "message"),
    [
        ("y ~ homcs(0 + time | g) + (1 | g)", "y ~ homcs(0 + time | g)", "one is spare"),
        ("y ~ cs(0 + arm | g)", "y ~ diag(0 + arm | g)", r"the correlation of the cs\(\) effects"),
        ("y ~ ar1(0 + arm | g)", "y ~ (1 | g)", r"the correlation of the ar1\(\) effects"),
        ("y ~ factor(g) + homcs(0 + time | g)", "y ~ factor(g) + (1 | g:time)", "one is spare"),
    ],
)
def test_a_ridge_is_named_and_costs_nothing(formula, same, message):
    data = PANEL.assign(arm=(PANEL.g % 3).astype(str))
    with pytest.warns(mc.IdentifiabilityWarning, match=message):
        model = mc.fit_lmer(formula, data)
    other = mc.fit_lmer(same, data)
    assert model.converged
    assert model.aic == pytest.approx(other.aic, abs=1e-6)
    with collected():
        assert model.caic().caic == pytest.approx(other.caic().caic, abs=1e-4)
    ours, theirs = (m.summary().coefficients["df"].iloc[0] for m in (model, other))
    assert "factor(g)" in formula or ours == pytest.approx(theirs, rel=1e-4)


def test_a_series_that_only_copies_an_intercept_is_empty():
    data = simulated(1.0, 1.0, seed=5)
    fit = mc.fit_lmer("y ~ (1 | g) + ar1(0 + time | g)", data)._fit
    shared = with_shapes(fit.random.space, fit.point, {1: np.array([0.4, 0, 0, 0, 1])})
    shared.variance[0, 0] -= 0.4 * K
    found = fit.problem.solve(shared, effort="local")
    assert not found.covariances()[1].any()
    assert found.criterion == pytest.approx(mc.fit_lmer("y ~ (1 | g)", data).criterion)
