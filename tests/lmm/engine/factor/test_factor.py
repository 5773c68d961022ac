"""Each operation of the factor against its dense twin, on both back ends."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmm.design import build_design
from lmm.engine.factor import cholmod
from lmm.engine.factor.numeric import invert, refactor, solve
from lmm.engine.factor.symbolic import analyse
from lmm.engine.factor.traces import inverse_traces
from lmm.engine.random.structure import build_structure
from lmm.errors import OptionError

# Rows, then (levels, effects) for each term.
STRUCTURES = {
    "diagonal": (60, [(20, 1)]),
    "blocks": (90, [(15, 3)]),
    "sparse crossed": (120, [(60, 1), (50, 1), (40, 1)]),
    "dense tail": (900, [(150, 1), (70, 1), (4, 2)]),
    "wide panels": (500, [(25, 4), (24, 4)]),
    "filling in": (420, [(250, 1), (200, 1), (60, 3)]),
}


def cross_product(rng, n, terms):
    columns = []
    for levels, effects in terms:
        indicators = np.eye(levels)[rng.permutation(np.arange(n) % levels)]
        columns.append((indicators[:, :, None] * rng.normal(size=(n, 1, effects))).reshape(n, -1))
    Z = np.hstack(columns)
    return Z.T @ Z


@pytest.fixture(params=STRUCTURES)
def case(request, backend):
    K = cross_product(np.random.default_rng(1), *STRUCTURES[request.param])
    row, column = (index.astype(np.uint32) for index in np.nonzero(np.tril(K)))
    symbolic = analyse(row, column, len(K), backend)
    factor, engine = symbolic.allocate()
    factor.K[:] = 3 * K[row, column]
    refactor(factor)
    factor.K[:] = K[row, column]
    assert symbolic.backend == backend
    yield symbolic, factor, K + np.eye(len(K)), row, column
    del engine  # it must outlive the test


def test_refactoring_gives_the_factor_and_its_log_determinant(case):
    symbolic, factor, C, _, _ = case
    assert refactor(factor) == pytest.approx(np.linalg.slogdet(C)[1], rel=1e-12)
    order = symbolic.pattern.order
    expected = np.linalg.cholesky(C[np.ix_(order, order)])
    assert_allclose(symbolic.lower(factor.L).toarray(), expected, atol=1e-11)


def test_solve(case):
    _, factor, C, _, _ = case
    refactor(factor)
    x = np.cos(np.arange(len(C)))
    expected = np.linalg.solve(C, x)
    solve(factor, x)
    assert_allclose(x, expected, atol=1e-11)


def test_selected_inverse(case):
    _, factor, C, row, column = case
    refactor(factor)
    invert(factor)
    assert_allclose(factor.S[factor.pattern.position], np.linalg.inv(C)[row, column], atol=1e-11)


def test_traces_of_products_of_the_inverse(case):
    _, factor, C, row, column = case
    refactor(factor)
    invert(factor)
    directions = [np.arange(start, row.size, 3) for start in range(3)]
    products = []
    for entries in directions:
        E = np.zeros_like(C)
        E[row[entries], column[entries]] = E[column[entries], row[entries]] = 1
        products.append(np.linalg.solve(C, E))
    expected = [[np.sum(a * b.T) for a in products] for b in products]
    changes = [np.bincount(entries, minlength=row.size) for entries in directions]
    assert_allclose(inverse_traces(factor, changes, 3), expected, rtol=1e-9, atol=1e-10)


def test_an_indefinite_matrix_has_no_log_determinant(case):
    _, factor, _, _, _ = case
    factor.K[:] *= -5
    assert np.isnan(refactor(factor))


def test_an_unknown_back_end_is_refused():
    entries = np.zeros(1, np.uint32)
    with pytest.raises(OptionError, match="'umfpack'"):
        analyse(entries, entries, 1, "umfpack")


def test_a_missing_cholmod_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(cholmod, "library", lambda: None)
    entries = np.zeros(1, np.uint32)
    with pytest.raises(OptionError, match="libsuitesparse-dev"):
        analyse(entries, entries, 1, "cholmod")


def test_curves_for_many_levels_are_eliminated_before_a_common_one():
    """In the order of the formula, every pair of the 1,000 effects would meet."""
    x, g = np.random.default_rng(0).random(4000), np.arange(4000).astype(str)[np.arange(4000) % 200]
    design = build_design('y ~ s(x) + s(x, g, bs = "fs", k = 5)', {"y": x**2, "x": x, "g": g})
    random = build_structure(design.terms, design.weights, "native")
    assert random.symbolic.pattern.value_start[-1] < 30 * random.size
