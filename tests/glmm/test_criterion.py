"""The Laplace deviance and its gradient against a dense calculation."""

import dense
import numpy as np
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
