"""Each basis against scipy or a plain dense calculation."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline

from lmm.formula import BASES
from lmm.smooths import build_spline
from lmm.smooths.cubic import cubic_spline
from lmm.smooths.cyclic import cyclic_spline
from lmm.smooths.pspline import p_spline
from lmm.smooths.thin_plate import (
    MAX_KNOTS,
    RadialSums,
    RadialSumsOnALine,
    green,
    leading_eigenpairs,
)

X = np.random.default_rng(1).uniform(-0.5, 0.5, (300, 1))
WIDE = np.linspace(-0.9, 0.9, 61)[:, None]
SQUARE_GRID = np.indices((20, 20)).reshape(2, -1).T / 19


def continued_by_tangents(spline, low, high):
    inside = np.clip(WIDE, low, high)
    return spline(inside[:, 0]) + (WIDE - inside) * spline(inside[:, 0], 1)


@pytest.mark.parametrize("k", [3, 10])
def test_cubic_splines_and_their_penalty(k):
    basis, root, _ = cubic_spline(X, k, None)
    knots = np.quantile(X, np.linspace(0, 1, k))
    spline = CubicSpline(knots, np.eye(k), bc_type="natural")
    assert_allclose(basis(WIDE), continued_by_tangents(spline, *knots[[0, -1]]), atol=1e-12)
    t = np.linspace(*knots[[0, -1]], 200_001)
    curvature = spline(t, 2)
    integral = curvature.T @ curvature * (t[1] - t[0])
    assert_allclose(root.T @ root, integral, atol=1e-8 * integral.max())


@pytest.mark.parametrize(
    ("k", "given", "knots"),
    [
        (4, None, np.quantile(X, np.linspace(0, 1, 4))),
        (9, [-0.6, 0.5], np.quantile(np.append(X, [-0.6, 0.5]), np.linspace(0, 1, 9))),
        (None, [0, 0.1, 0.15, 0.3, 0.4], [0, 0.1, 0.15, 0.3, 0.4]),
    ],
)
def test_cyclic_splines_and_their_penalty(k, given, knots):
    basis, root, _ = cyclic_spline(X, k, None, given and np.array(given))
    unit = np.eye(len(knots) - 1)
    spline = CubicSpline(knots, np.vstack([unit, unit[0]]), bc_type="periodic")
    assert_allclose(basis(3 * WIDE), spline(3 * WIDE[:, 0]), atol=1e-12)
    t = np.linspace(knots[0], knots[-1], 100_000, endpoint=False)
    integral = spline(t, 2).T @ spline(t, 2) * (t[1] - t[0])
    assert_allclose(root.T @ root, integral, atol=1e-7 * integral.max())


@pytest.mark.parametrize("m", [0, 1, 2, 4])
def test_b_splines(m):
    basis, root, null = p_spline(X, 12, m)
    knots = basis.start + basis.width * np.arange(-m - 1, 13)
    spline = BSpline(knots, np.eye(12), m + 1)
    expected = continued_by_tangents(spline, knots[m + 1], knots[12] - 1e-14)
    assert_allclose(basis(WIDE), expected, atol=1e-11)
    assert_allclose(root @ null, 0, atol=1e-12)


@pytest.mark.parametrize("m", [1, 2, 3])
def test_running_totals_give_the_radial_sums(m):
    arguments = np.sort(X, axis=0), np.random.default_rng(2).normal(size=(len(X), 4)), m
    assert_allclose(RadialSumsOnALine(*arguments)(WIDE), RadialSums(*arguments)(WIDE), atol=1e-11)


@pytest.mark.parametrize(
    ("points", "k"), [(X, 10), (X, 60), (X[:12], 10), (np.exp(8 * X), 10), (SQUARE_GRID, 30)]
)
def test_leading_eigenpairs(points, k):
    E = green(points, points, 2)
    values, vectors = leading_eigenpairs(E, k)
    expected = sorted(sorted(np.linalg.eigvalsh(E), key=abs)[-k:], reverse=True)
    rounding = 1e-13 * np.abs(expected).max()
    assert_allclose(values, expected, rtol=1e-9, atol=rounding)
    assert_allclose(E @ vectors, vectors * values, atol=1e3 * rounding)
    assert_allclose(vectors.T @ vectors, np.eye(k), atol=1e-12)


@pytest.mark.parametrize("bs", BASES)
def test_mixed_form(bs):
    spline, fixed, random = build_spline(X, bs)
    assert fixed.shape[1] + random.shape[1] == 9 - (bs == "cc")  # whose end knots are one
    assert_allclose(np.hstack([fixed, random]).mean(axis=0), 0, atol=1e-12)
    assert_allclose(np.hstack(spline(X)), np.hstack([fixed, random]), atol=1e-12)
    line = np.empty((len(X), 0)) if bs in ("ts", "cs", "cc") else (X - X.mean()) / X.std()
    assert_allclose(fixed, line, atol=1e-12)


@pytest.mark.parametrize("d", [1, 2])
def test_thinned_knots_do_not_depend_on_the_order_of_the_rows(d):
    x = np.random.default_rng(3).normal(size=(2500, d))
    spline, _, Z = build_spline(x, "tp", 12)
    _, _, reverse = build_spline(x[::-1], "tp", 12)
    assert len(spline.basis.radial.knots) == MAX_KNOTS
    assert_allclose(Z[:50] @ Z.T, reverse[::-1][:50] @ reverse[::-1].T, atol=1e-8)


def test_memory_goes_with_the_columns_and_not_the_knots():
    x = np.random.default_rng(4).normal(size=(300_000, 1))
    tracemalloc.start()
    build_spline(x, "tp")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50 * x.nbytes  # the distances to all knots would take 2,000 times
