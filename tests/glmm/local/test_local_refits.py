"""Local refits, one change at a time, against dense Newton steps and fits from scratch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from benchmarks.accuracy.local_problems import Simulated
from glmm import fit_glmer
from glmm.local.fixed import FixedRefitter
from glmm.local.loadings import Grouping
from glmm.local.refits import prepare
from lmm.engine.random.matrices import covariance_factor, design_matrix

ROWS = np.arange(0, 300, 23)


def dense_design(fit):
    Z = design_matrix(fit.random, fit.design.terms, fit.eta.size)
    return (Z @ covariance_factor(fit.random, fit.triangles())).toarray()


def flipped_at_fixed_parameters(fit, row):
    """Newton's method on all the effects of a logistic model."""
    U, y = dense_design(fit), fit.observed.y.copy()
    fixed, u = fit.design.X @ fit.coefficients, np.zeros(U.shape[1])
    y[row] = 1 - y[row]
    for _ in range(12):
        mu = special.expit(fixed + U @ u)
        u += np.linalg.solve(U.T * (mu * (1 - mu)) @ U + np.eye(u.size), U.T @ (y - mu) - u)
    return (fixed + U @ u - fit.eta)[row]


@pytest.mark.parametrize(
    ("design", "size", "other", "within"),
    [
        ("one", 3, 1, 1e-5),
        ("one", 150, 1, 1e-5),
        ("slopes", 10, 1, 1e-5),
        ("uncorrelated", 10, 1, 1e-5),
        ("nested", 4, 30, 1e-5),
        ("nested", 4, 2, 1e-4),
        ("crossed", 10, 6, 3e-3),
        ("smooth", 10, 1, 3e-3),
    ],
)
def test_the_modes_at_the_fitted_parameters(design, size, other, within):
    fit = Simulated("binomial", design, 600, size, other, seed=4).fit()._fit
    assert not fit.singular
    local, flipped = prepare(fit), 1 - fit.observed.y[ROWS]
    expected = [flipped_at_fixed_parameters(fit, row) for row in ROWS]
    assert_allclose(local(ROWS, flipped).by_modes[0], expected, rtol=within)
    exact = FixedRefitter(local.objective, ROWS, flipped, np.empty(0))(np.arange(ROWS.size))
    assert_allclose(exact, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        Simulated("poisson", "slopes", 600, 6, intercept=1),
        Simulated("binomial", "nested", 600, 4, 30, link="probit", trials=3),
        Simulated("binomial", "crossed", 600, 6, 10, link="cloglog", trials=3),
        Simulated("negative_binomial", "crossed", 600, 6, 10, intercept=1),
        Simulated("gamma", "smooth", 400, 4),
        Simulated("gamma", "one", 400, 4, link="identity", shape=30, dispersed=True),
        Simulated("nbinom1", "nested", 600, 6, 10, intercept=2, zeros=-1, dispersed=True),
        Simulated("binomial", "one", 900, 2, nagq=9),
    ],
    ids=lambda problem: f"{problem.family}-{problem.design}",
)
def test_the_parameters_respond_as_in_fits_from_scratch(problem):
    """Exactly for a slight change, and nearly so for a large one."""
    fit = problem.fit()._fit
    local, y, rows = prepare(fit), fit.observed.y, ROWS[::2]
    rows = rows[y[rows] > 0] if problem.zeros else rows
    towards = (y[rows] < 0.5) - 0.5 if problem.family == "binomial" else 1 + y[rows] / 2
    if not fit.problem.is_classical:
        towards = fit.family.mean(fit.given)[rows] / 5
    for share, within in (1e-3, 1e-3), (1, 5e-2):
        near, changed = local(rows, y[rows] + share * towards), y[rows] + share * towards
        moved = np.array(
            [
                fit.problem.with_values(np.where(np.arange(y.size) == row, v, y)).solve().eta[row]
                for row, v in zip(rows, changed, strict=True)
            ]
        )
        exact = FixedRefitter(local.objective, rows, changed, np.empty(0))(np.arange(rows.size))
        expected = moved - fit.eta[rows] - exact
        assert_allclose(near.by_parameters[0], expected, atol=within * np.abs(expected).max())


def test_loadings_of_nested_terms_give_every_covariance():
    problem = Simulated("poisson", "nested", 120, 4, 6, seed=3)
    fit = problem.fit().update(". ~ . + (0 + x | g)")._fit
    model, grouping, U = (
        prepare(fit).objective.model,
        Grouping(fit.random.blocks),
        dense_design(fit),
    )
    w = model.rows.w
    H = U @ np.linalg.solve(U.T * w @ U + np.eye(U.shape[1]), U.T)
    g = grouping.loadings(model.modes.U[grouping.slots], w).g
    assert len(grouping.chain) == 3
    for power in (1, 3):
        assert_allclose(grouping.power_sums(g, np.arange(3), w, power), H**power @ w, rtol=1e-8)


def test_a_series_has_its_powers_summed_over_pairs_of_rows():
    rng, rows = np.random.default_rng(0), np.arange(72)
    data = {"g": rows // 24, "t": rows % 12, "y": rng.poisson(np.exp(1 + np.sin(rows / 2)))}
    fit = fit_glmer("y ~ ar1(0 + factor(t) | g)", data, family="poisson")._fit
    U, w, grouping = dense_design(fit), fit.working_weights(), Grouping(fit.random.blocks)
    H = U @ np.linalg.solve(U.T * w @ U + np.eye(U.shape[1]), U.T)
    g = grouping.loadings(prepare(fit).objective.model.modes.U, w).g
    assert_allclose(grouping.power_sums(g, np.arange(12), w, 4), H**4 @ w, rtol=1e-6)
