"""The Laplace deviance and its gradient against a dense calculation."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import RANDOM_PARTS, arbitrary_point, simulate
from scipy import linalg

import mixedcaic as mc
from glmm.criterion import evaluate
from lmm.engine.optimise.score import empty_score

DATA = simulate()
RESPONSES = {
    "poisson": ("count", {"family": "poisson", "weights": "w"}),
    "bernoulli": ("binary", {"family": "binomial"}),
    "binomial": ("share", {"family": "binomial", "weights": "trials"}),
}


def dense_deviance(problem, point):
    design = problem.design
    Z, m = dense.dense_z(design.terms), len(problem.random.blocks.coordinates)

    def deviance(x):
        roots = [linalg.cholesky(c, lower=True) for c in dense.covariances_near(problem, point, x)]
        fixed = design.offset + design.X @ problem.fixed.transform @ (point.free + x[m:])
        U = Z @ dense.block_covariance(design.terms, roots)
        return dense.laplace_deviance(problem.family.name, *problem.observed, fixed, U)

    return deviance


@pytest.mark.parametrize("random", RANDOM_PARTS)
@pytest.mark.parametrize("kind", RESPONSES)
def test_the_deviance_and_its_gradient(kind, random, backend):
    response, options = RESPONSES[kind]
    formula = f"{response} ~ x + {random}"
    problem = mc.fit_glmer(formula, DATA, offset="shift", backend=backend, **options)._fit.problem
    point = arbitrary_point(problem.random.blocks.dimension, 2)
    score = empty_score(len(problem.random.blocks.coordinates), 2)
    value, _ = problem.objective(native=False).criterion(point, score, False, 0.0)

    deviance, origin = dense_deviance(problem, point), 0 * score.gradient
    constant = 2 * problem.family.constant(problem.observed)
    assert value - constant == pytest.approx(deviance(origin), abs=1e-9)
    assert_allclose(
        score.gradient, dense.central_differences(deviance, origin), rtol=1e-6, atol=1e-6
    )


def test_pirls_halves_steps_that_overshoot():
    """From a mean a million times too small, a full Newton step overflows."""
    data = DATA.assign(count=DATA["count"] * 100_000)
    problem = mc.fit_glmer("count ~ 1 + (1|a)", data)._fit.problem
    point = arbitrary_point(problem.random.blocks.dimension, 1)
    model = problem.objective().model
    evaluate(model, point, empty_score(1, 1), False, 0.0)
    unexplained = (data["count"] - np.exp(model.rows.eta)).groupby(data.a).sum()
    assert_allclose(model.root[0, 0, 0] * unexplained, model.modes.u, rtol=1e-6)


@pytest.fixture(scope="module")
def repetitive():
    """Many rows, whose terms in the criterion take few distinct values."""
    rng, n = np.random.default_rng(1), 200_000
    f, g = rng.integers(2, size=n), np.arange(n) // 4
    eta = 0.3 * f + rng.normal(size=n // 4)[g]
    count = rng.negative_binomial(2, 2 / (2 + np.exp(eta))) * (rng.random(n) > 0.2)
    return pd.DataFrame({"f": f, "g": g, "count": count, "binary": np.sign(count)})


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("binary ~ f", {"family": "binomial", "link": "probit"}),
        ("binary ~ f + (1|g)", {"family": "binomial", "nagq": 5}),
        ("count ~ f + (1|g)", {"family": "negative_binomial"}),
        ("count ~ f + (1|g)", {"family": "poisson", "ziformula": "~ f"}),
        ("count ~ f", {"family": "truncated_poisson", "ziformula": "~ 1"}),
    ],
)
def test_a_long_sum_keeps_within_its_reported_error(repetitive, formula, options):
    """The criterion is flat at its minimum, so all that a tiny step changes is its rounding."""
    fit = mc.fit_glmer(formula, repetitive, **options)._fit
    objective, point = fit.problem.objective(), fit.point
    score = empty_score(len(fit.problem.random.blocks.coordinates), point.free.size)
    nearby = (point._replace(free=point.free + k * 1e-9) for k in range(8))
    values, errors = np.transpose([objective.criterion(x, score, False, 0.0) for x in nearby])
    assert np.ptp(values) < 2 * errors.max()
