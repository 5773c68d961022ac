"""The optimiser on a criterion whose minimum over semidefinite matrices is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmm.engine.optimise.minimum import SecondStart, minimise
from lmm.engine.optimise.point import Space, spherical_point

AGAIN = SecondStart(9.0, np.inf)


def nearest_semidefinite(target, start):
    """Minimise |Sigma - target|^2, telling the search a Hessian that is wrong by design."""
    k = len(target)
    coordinates = np.array([(0, a, b) for b in range(k) for a in range(b, k)])
    _, a, b = coordinates.T

    def criterion(point, score, *_):
        basis = point.basis[0]
        gap = np.diag(point.variance[0]) - basis.T @ target @ basis
        score.gradient[:] = np.where(a == b, 2, 4) * gap[a, b]
        score.information[:] = np.diag(np.linspace(1, 9, len(a)))
        return np.sum(gap**2), 1e-14

    found = minimise(
        Space(coordinates, np.array([k])),
        criterion,
        spherical_point(np.array([k]), start, np.empty(0)),
        AGAIN,
    )
    assert found.converged
    return found.point


@pytest.mark.parametrize("start", [0.0, 1.0, 100.0])
@pytest.mark.parametrize(
    "eigenvalues",
    [
        [2],
        [-2],
        [3, 1],
        [3, -1],
        [-1, -3],
        [2, -1, -2],
        [1e-3, -5, -5],
        [4, 2, 0, -1],
        [3, 1, -1, -2],
    ],
    ids=str,
)
def test_the_minimum_and_its_rank_are_found(eigenvalues, start):
    k = len(eigenvalues)
    axes = np.linalg.qr(np.random.default_rng(k).normal(size=(k, k)))[0]
    point = nearest_semidefinite(axes * eigenvalues @ axes.T, start)
    root = point.root()[0]
    assert_allclose(root @ root.T, axes * np.maximum(eigenvalues, 0) @ axes.T, atol=1e-6)
    assert np.count_nonzero(point.variance) == sum(value > 0 for value in eigenvalues)


@pytest.mark.parametrize("value", [np.nan, 0.0], ids=["undefined", "wrong gradient"])
def test_a_criterion_that_cannot_be_lowered_is_a_failure(value):
    start = spherical_point(np.array([1]), 1.0, np.empty(0))

    def criterion(point, score, *_):
        score.gradient[:], score.information[:] = -1.0, 1.0
        return value + point.variance[0, 0], 0.0

    assert not minimise(
        Space(np.zeros((1, 3), np.int64), np.ones(1, np.int64)), criterion, start, AGAIN
    ).converged
