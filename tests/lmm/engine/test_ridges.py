"""Parameters that the design cannot identify are found by rank, named, and left out."""

import pickle

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from threadpoolctl import threadpool_limits
from untidy import divergence, two_arms

import mixedcaic as mc
from benchmarks.accuracy.untidy_designs import untidy_problem


def fit_unidentified(formula, data, match=None, fit=mc.fit_lmer, **options):
    with pytest.warns(mc.IdentifiabilityWarning, match=match):
        return fit(formula, data, **options)


@pytest.mark.filterwarnings("ignore::lmm.errors.IdentifiabilityWarning")
@pytest.mark.parametrize("seed", range(40))
def test_the_count_is_the_nullity_of_the_dense_matrices(seed):
    untidy = untidy_problem(seed)
    model = untidy.fit(untidy.spellings[0])
    terms, X = model._fit.problem.design.terms, model.X
    Z, sizes = dense.dense_z(terms), [1 if t.isotropic else len(t.names) for t in terms]
    P = np.eye(len(X)) - model.reml * X @ np.linalg.pinv(X)
    W = []
    for t, k in enumerate(sizes):
        for a, b in zip(*np.tril_indices(k), strict=True):
            units = [np.zeros((size, size)) for size in sizes]
            units[t][a, b] = units[t][b, a] = 1
            whole = Z @ dense.block_covariance(terms, units) @ Z.T
            W.append((P @ whole @ P).ravel() / (np.linalg.norm(whole) or 1))
    assert model._fit.problem.ridges.count == len(W) - np.linalg.matrix_rank(np.array(W), 1e-10)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("bar", ["(arm | g)", "(0 + arm | g)", "(1 | g) + (0 + arm | g)"])
def test_a_slope_between_groups_has_the_results_of_its_identified_spelling(bar, seed, backend):
    data = two_arms(seed)
    model = fit_unidentified(f"y ~ arm + {bar}", data, backend=backend)
    same = mc.fit_lmer("y ~ arm + (0 + arm || g)", data)
    assert (model.converged, model.singular) == (True, same.singular)
    assert (model.caic().caic, model.aic) == pytest.approx((same.caic().caic, same.aic), abs=1e-5)
    assert_allclose(model.summary().coefficients, same.summary().coefficients, rtol=1e-5)


def test_those_results_are_rs_and_the_definitions():
    data = two_arms(1)
    match = "cannot determine the covariance of arma with armb in 'g'"
    model = fit_unidentified("y ~ arm + (0 + arm | g)", data, match)
    assert_allclose(model.summary().coefficients.df, [9.000, 17.849], atol=1e-3)  # lmerTest
    assert model.caic().caic == pytest.approx(224.049, abs=1e-3)  # cAIC4, for (0 + arm || g)
    assert model.caic("exact").df == pytest.approx(divergence(model, data.y), abs=1e-3)
    assert model.varcorr.vcov[2] == pytest.approx(0, abs=1e-6)
    assert f"Not identified: the design {match}" in str(model.summary())
    assert pickle.loads(pickle.dumps(model)).caic().caic == pytest.approx(224.049, abs=1e-3)


@pytest.mark.parametrize("seed", [14, 51])
def test_the_edge_of_a_ridge_is_not_singular(seed):
    rng, g, f = np.random.default_rng(seed), np.arange(15).repeat(8), np.tile([0, 1], 60)
    y = rng.normal(size=15)[g] + rng.normal(size=15)[g] * f + rng.normal(0, 1, 120)
    data = pd.DataFrame({"g": g, "f": np.array(["a", "b"])[f], "y": y})
    model = fit_unidentified("y ~ f + (1 | g) + (0 + f | g)", data, "of which one is spare")
    assert not model.singular
    assert model.caic().caic == pytest.approx(mc.fit_lmer("y ~ f + (0 + f | g)", data).caic().caic)


def test_oxides_source_is_a_property_of_the_lot():
    data = mc.load_dataset("Oxide")
    formula = "Thickness ~ Source + (Source | Lot) + (Source | Lot:Wafer)"
    model = fit_unidentified(formula, data.astype({"Source": str}), "2 are spare")
    assert model.caic("exact").df == pytest.approx(divergence(model, data.Thickness), abs=1e-2)


@pytest.mark.parametrize("centre", [0, 2000])
def test_effects_that_the_fixed_part_absorbs_are_zero(centre):
    data = mc.load_dataset("sleepstudy").assign(t=lambda d: d.Days + centre)
    model = fit_unidentified("Reaction ~ Subject + t + (t | Subject)", data, "cannot determine")
    same = mc.fit_lmer("Reaction ~ Subject + t + (0 + t | Subject)", data)
    result = model.caic()
    assert result.reduced_model.formula == same.formula
    assert result.caic == pytest.approx(same.caic().caic, abs=1e-3)
    assert_allclose(model.summary().coefficients, same.summary().coefficients, rtol=1e-3, atol=1e-6)


def test_a_generalised_model_leaves_the_ridge_out_too():
    data = two_arms(1)
    data["y"] = np.random.default_rng(0).poisson(np.exp(1 + data.y / 2))
    model = fit_unidentified("y ~ arm + (arm | g)", data, fit=mc.fit_glmer)
    same = mc.fit_glmer("y ~ arm + (0 + arm || g)", data)
    assert_allclose(model.vcov, same.vcov, rtol=1e-5)
    assert model.caic().df == pytest.approx(same.caic().df, abs=1e-4)
    sampled = (m.caic("sampled", n_refits=20, seed=1).df for m in (model, same))
    assert next(sampled) == pytest.approx(next(sampled), abs=1e-3)


@pytest.mark.parametrize("method", ["profile", "bootstrap"])
def test_only_what_is_identified_has_an_interval(method):
    data, options = two_arms(1), {"method": method, "n_boot": 50, "seed": 1}
    model = fit_unidentified("y ~ arm + (0 + arm | g)", data)
    with pytest.warns(mc.IdentifiabilityWarning, match=r"no interval for cor_armb\.arma\|g"):
        table = model.confint(**options)
    assert table.loc["cor_armb.arma|g"].isna().all()
    assert table.drop("cor_armb.arma|g").notna().all(axis=None)
    if method == "profile":
        expected = mc.fit_lmer("y ~ arm + (0 + arm || g)", data).confint()
        assert_allclose(table.loc[expected.index], expected, atol=1e-4)


def test_a_likelihood_ratio_test_counts_what_is_identified():
    data = two_arms(1)
    large = fit_unidentified("y ~ arm + (arm | g)", data, reml=False)
    assert mc.anova(mc.fit_lmer("y ~ arm + (1 | g)", data, reml=False), large).df.iloc[1] == 1


def three_visits():
    rng, g = np.random.default_rng(0), np.arange(40).repeat(3)
    data = pd.DataFrame({"g": g, "row": range(120), "t": np.tile([0.0, 1, 2], 40)})
    data = data.assign(s=rng.normal(size=120), b=rng.integers(0, 2, 120))
    y = rng.normal(size=40)[g] + data.t * rng.normal(0, 0.6, 40)[g]
    y += data.s * rng.normal(0, 0.6, 40)[g] + rng.normal(size=120) * (0.5 + data.b)
    return data.assign(y=y, f=np.array(["a", "b"])[data.b], w=1 + 3.0 * (data.b == 0))


@pytest.mark.parametrize(
    ("bars", "weights"),
    [
        ("(t + s | g)", None),
        ('(1 | g) + (0 + dummy(f, "b") | row)', None),
        ("(1 | row)", "w"),
    ],
)
def test_as_many_effects_as_rows_can_be_identified(bars, weights):
    data = three_visits()
    model = mc.fit_lmer(f"y ~ t + s + {bars}", data, weights=weights)
    terms, w = model._fit.problem.design.terms, data.w.to_numpy() if weights else np.ones(120)
    sizes, Z = [len(term.names) for term in terms], dense.dense_z(terms)

    def criterion(theta):
        roots, entries = [np.zeros((k, k)) for k in sizes], iter(theta)
        for root in roots:
            root[np.tril_indices(len(root))] = [
                next(entries) for _ in np.tri(len(root)).nonzero()[0]
            ]
        D = dense.block_covariance(terms, [root @ root.T for root in roots])
        return dense.profiled_criterion(data.y.to_numpy(), model.X, Z, D, w, True)

    start = np.concatenate([np.eye(k)[np.tril_indices(k)] for k in sizes])
    with threadpool_limits(1):  # on matrices this small, BLAS's threads only wait for each other
        least = optimize.minimize(criterion, start).fun
    assert model.criterion == pytest.approx(least, abs=1e-4)
    assert model.caic("exact").df == pytest.approx(divergence(model, data.y), abs=1e-2)


@pytest.mark.parametrize(
    "bars",
    ["(factor(t) | g)", "(0 + factor(t) || g)", "(0 + f || row)", "(t + I(t^2) | g)", "(1 | row)"],
)
@pytest.mark.parametrize("reml", [True, False])
def test_effects_that_can_mimic_the_errors_are_refused(bars, reml):
    with pytest.raises(mc.DataError, match="cannot be told from the residual variance"):
        mc.fit_lmer(f"y ~ t + {bars}", three_visits(), reml=reml)


def test_a_limit_on_the_rank_can_identify_the_residual_variance():
    """One factor for three visits is probabilistic PCA, whose ML variance is a mean eigenvalue."""
    data = three_visits()
    model = mc.fit_lmer("y ~ factor(t) + rr(0 + factor(t) | g, d = 1)", data, reml=False)
    eigenvalues = np.linalg.eigvalsh(np.cov(data.y.to_numpy().reshape(-1, 3).T, bias=True))
    assert model.sigma**2 == pytest.approx(eigenvalues[:2].mean())
    assert model.caic("exact").df == pytest.approx(divergence(model, data.y), abs=1e-3)


@pytest.mark.parametrize("unit", [86400, 1e6])
def test_one_group_in_other_units_is_no_ridge(unit):
    data = mc.load_dataset("sleepstudy")
    data["x"] = data.Days * np.where(data.Subject == data.Subject[0], unit, 1)
    model = mc.fit_lmer("Reaction ~ x + (x | Subject)", data)
    assert model.aic == pytest.approx(model.criterion + 2 * 6)
    assert model.summary().coefficients.df["x"] < 18


@pytest.mark.parametrize("centre", [0, 1e3, 1e6, 1e9])
def test_a_ridge_is_found_through_the_rounding_of_a_large_mean(centre):
    data = two_arms(1).assign(x=centre + np.cos(np.arange(80.0) ** 2))
    fit_unidentified("y ~ x + (x | g) + (0 + I(x / 3 + 1) | g)", data, r"variance of I\(x/3")
    fit_unidentified("y ~ factor(g):x + (0 + x | g)", data, "cannot determine the variance of x")


def test_a_sign_that_a_limit_on_the_rank_leaves_open_is_named():
    model = fit_unidentified("y ~ arm + rr(arm | g, d = 1)", two_arms(1), "perhaps not uniquely")
    with pytest.warns(mc.IdentifiabilityWarning, match=r"no interval for sd_armb\|g"):
        assert model.confint("sd_armb|g").isna().all(axis=None)
