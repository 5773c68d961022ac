"""The profiled criterion and its gradient against a dense calculation."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import RANDOM_PARTS, arbitrary_point, simulate

import mixedcaic as mc
from lmm.engine.optimise.score import empty_score

DATA = simulate()


def dense_criterion(problem, point):
    design = problem.design
    y, Z = problem.observed.y - design.offset, dense.dense_z(design.terms)

    def criterion(x):
        D = dense.block_covariance(design.terms, dense.covariances_near(problem, point, x))
        return dense.profiled_criterion(y, design.X, Z, D, design.weights, problem.reml)

    return criterion


def gradient(problem, point):
    score = empty_score(len(problem.random.blocks.coordinates), 0)
    problem.objective(native=False).criterion(point, score, False, 0.0)
    return score.gradient


@pytest.fixture(params=RANDOM_PARTS)
def formula(request):
    return f"y ~ x + z + {request.param}"


@pytest.fixture(params=[True, False], ids=["REML", "ML"])
def model(request, formula, backend):
    options = {"weights": "w", "offset": "shift", "backend": backend}
    return mc.fit_lmer(formula, DATA, reml=request.param, **options)


@pytest.mark.parametrize("zeros", [0, 1, 3], ids=["interior", "one zero", "all zero"])
def test_the_gradient_equals_central_differences(model, zeros):
    problem = model._fit.problem
    point = arbitrary_point(problem.random.blocks.dimension, 0)
    for t, k in enumerate(problem.random.blocks.dimension):
        point.variance[t, max(k - zeros, 0) :] = 0
    ours = gradient(problem, point)
    theirs = dense.central_differences(dense_criterion(problem, point), 0 * ours, 1e-6)
    assert_allclose(ours, theirs, rtol=1e-6, atol=1e-5)


def test_the_fit_is_a_stationary_point_of_the_dense_criterion(model):
    criterion = dense_criterion(model._fit.problem, model._fit.point)
    origin = np.zeros(model.theta.size)
    assert not model.singular
    assert model.criterion == pytest.approx(criterion(origin), abs=1e-9)
    assert_allclose(dense.central_differences(criterion, origin), 0, atol=1e-5)


def test_the_gradient_of_the_sum_of_squares(model):
    problem = model._fit.problem
    design, point = problem.design, arbitrary_point(problem.random.blocks.dimension, 0)
    y, Z = problem.observed.y - design.offset, dense.dense_z(design.terms)

    def sum_of_squares(x):
        D = dense.block_covariance(design.terms, dense.covariances_near(problem, point, x))
        return y @ dense.residual_maker(design.X, np.diag(1 / design.weights) + Z @ D @ Z.T) @ y

    objective, origin = problem.objective(), np.zeros(model.theta.size)
    objective.criterion(point, empty_score(origin.size, 0), False, 0.0)
    assert objective.sum_of_squares() == pytest.approx(sum_of_squares(origin))
    expected = dense.central_differences(sum_of_squares, origin)
    assert_allclose(objective.sum_of_squares_gradient(point), expected, rtol=1e-6, atol=1e-6)
