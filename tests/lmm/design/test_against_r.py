"""Designs equal those of R's model.matrix and lme4's lFormula, labels and order included."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmm.design import build_design

pytestmark = pytest.mark.filterwarnings("ignore::lmm.errors.MixedCaicWarning")


def assert_digest(values, digest):
    matrix = values.reshape(len(values), -1)
    assert_allclose(np.sin(np.arange(len(matrix)) + 1) @ matrix, digest["sum"], 1e-9, 1e-9)
    if "first" in digest:
        assert_allclose(matrix[0], digest["first"], 1e-9, 1e-9)


def assert_fixed_part(design, expected):
    assert list(design.fixed_names) == expected["X"]["names"]
    assert np.delete(np.arange(len(design.data)), design.rows).tolist() == expected["dropped"]
    assert list(design.response.levels or ()) == expected["levels"]
    assert_digest(design.X, expected["X"])
    assert_digest(design.response.values, expected["response"])
    assert_digest(design.offset, expected["offset"])


def dense_z(term):
    Z = np.zeros((len(term.codes), len(term.levels), len(term.names)))
    Z[np.arange(len(Z)), term.codes] = term.values
    return Z


def test_fixed_part(fixed_formula, data, new, recorded):
    expected = recorded["fixed"][fixed_formula]
    design = build_design(fixed_formula, data)
    assert_fixed_part(design, expected)
    if "new" in expected and design.fixed_names:
        X = np.array(expected["new"], dtype=float)
        X[np.isnan(X).any(axis=1)] = np.nan
        assert_allclose(design.code(new).X, X, 1e-9, 1e-9)


def test_random_terms(mixed_formula, data, recorded):
    expected = recorded["mixed"][mixed_formula]
    design = build_design(mixed_formula, data)
    assert_fixed_part(design, expected)
    assert [(t.group, list(t.names), list(t.levels)) for t in design.terms] == [
        (t["group"], t["names"], t["levels"]) for t in expected["terms"]
    ]
    for term, expected_term in zip(design.terms, expected["terms"], strict=True):
        assert_digest(dense_z(term), expected_term["Z"])


def test_text_sorts_as_in_an_english_locale(recorded):
    words = recorded["sorted"]
    design = build_design("y ~ (1|g)", {"y": np.arange(len(words)), "g": sorted(words)})
    assert list(design.terms[0].levels) == words
