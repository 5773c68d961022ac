"""Smooths in a design: their place, new data, reduction and errors."""

import pickle

import numpy as np
import pytest
from gu_wahba import gu_wahba_extended
from numpy.testing import assert_allclose, assert_array_equal

from lmm.design import build_design
from lmm.design.narrowing.effects import keep_effects
from lmm.errors import CollinearityWarning, DataError, DroppedRowsWarning, FormulaError

DATA = gu_wahba_extended().assign(zero=0.0, one=1.0)


def without(design, *labels):
    return keep_effects(design, [[t.group not in labels] * len(t.names) for t in design.terms])


def assert_codes_its_own_rows(design):
    new = design.code(DATA)
    assert_allclose(new.X, design.X, atol=1e-10)
    for term, coded in zip(design.terms, new.terms, strict=True):
        assert coded.group == term.group
        assert_array_equal(coded.codes, term.codes)
        assert_allclose(coded.values, term.values, atol=1e-10)


def test_smooths_come_last():
    design = build_design("y ~ s(x0) + x1 + s(x2, k = 5, by = stage) + (1|fac)", DATA)
    assert [(s.label, s.variables, s.fixed, s.term) for s in design.smooths] == [
        ("s(x0)", ("x0",), (2,), 1),
        ("s(x2):stageB", ("x2",), (3,), 2),
        ("s(x2):stageC", ("x2",), (4,), 3),
    ]
    assert [(len(t.names), t.isotropic) for t in design.terms[:3]] == [
        (1, False),
        (8, True),
        (3, True),
    ]
    assert_codes_its_own_rows(pickle.loads(pickle.dumps(design)))


def test_only_a_multiplier_that_varies_lifts_the_centring():
    assert build_design("y ~ s(x0, by = w)", DATA).X.shape[1] == 3
    assert build_design("y ~ s(x0, by = one)", DATA).X.shape[1] == 2


def test_missing_values():
    holed = DATA.assign(x0=DATA.x0.mask(DATA.index == 1))
    with pytest.warns(DroppedRowsWarning, match="x0 is missing in 1 row"):
        design = build_design("y ~ s(x0)", holed)
    assert_allclose(design.terms[0].values.sum(axis=0), 0, atol=1e-10)
    new = design.code(holed.head(3))
    assert new.terms[0].codes.tolist() == [0, -1, 0]
    for columns in new.X, new.terms[0].values, *design.smooths[0].columns(holed.head(3)):
        assert np.isnan(columns).all(axis=1).tolist() == [False, True, False]
    assert design.code(holed.head(0)).terms[0].values.shape == (0, 8)


def test_a_curve_needs_only_its_own_variables():
    design = build_design("y ~ x1 + s(scale(x0), by = group)", DATA)
    smooth, own = design.smooths[1], (DATA.group == "B").to_numpy()
    X, Z = smooth.columns({"x0": DATA.x0[own]})
    assert_allclose(X, design.X[own][:, smooth.fixed], atol=1e-12)
    assert_allclose(Z, design.terms[smooth.term].values[own], atol=1e-10)
    with pytest.raises(DataError, match="has not seen: 'D'"):
        design.code(DATA.assign(group="D"))


def test_grids():
    formula = "y ~ s(log(w)) + s(x0, x2) + s(as.numeric(fac))"
    curve, surface, coded = build_design(formula, DATA).smooths
    assert_allclose(curve.grid().w, np.linspace(DATA.w.min(), DATA.w.max(), 100))
    assert surface.grid(7).shape == (49, 2)
    assert coded.columns(coded.grid())[1].shape == (20, 8)


def test_bases_are_reused_only_for_the_same_values():
    bases = {}

    def spline(formula, data):
        return build_design(formula, data, bases=bases).smooths[-1].spline

    first = spline("y ~ s(x0)", DATA)
    assert spline("y ~ s(x1) + s(x0, by = group)", DATA) is first
    assert spline("y ~ s(x0, by = w)", DATA) is not first
    assert spline("y ~ s(x0)", DATA[::-1]) is not first


def test_overlapping_smooths_share_their_unpenalised_columns():
    with pytest.warns(CollinearityWarning, match=r"s\(x0,x2\)Fx1"):
        design = build_design("y ~ s(x0) + s(x0, x2)", DATA)
    assert_codes_its_own_rows(design)
    assert str(without(design, "s(x0,x2)").formula) == "y ~ x2 + s(x0)"
    assert_codes_its_own_rows(without(design, "s(x0)"))


LEVELS = [f"s(x0):group{level}" for level in "ABC"]


@pytest.mark.parametrize(
    ("terms", "labels", "left"),
    [
        ("x1 + s(x3, bs='ps')", ["s(x3)"], "x1 + x3"),
        ("s(x0) + s(x1) + s(x2) + (1|fac)", ["s(x1)", "fac"], "x1 + s(x0) + s(x2)"),
        ("s(x0) + s(x1, bs='cr') + (1|fac)", ["s(x0)", "s(x1)"], "x0 + x1 + (1 | fac)"),
        ("s(x0, bs='ts') + s(x1, bs='cs')", ["s(x0)", "s(x1)"], "1"),
        ("s(x0, m=1)", ["s(x0)"], "1"),
        ("s(x0, m=3)", ["s(x0)"], "x0 + I(x0^2)"),
        ("s(x0/2, bs='ps', m=3)", ["s(x0/2)"], "I(x0/2) + I((x0/2)^2)"),
        ("s(log(w), bs='trunc', m=2)", ["s(log(w))"], "log(w) + I(log(w)^2)"),
        ("s(x0, x2)", ["s(x0,x2)"], "x0 + x2"),
        ("s(x0, x2, m=3)", ["s(x0,x2)"], "x0 + x2 + I(x0^2) + x0:x2 + I(x2^2)"),
        ("s(x0, by=w)", ["s(x0):w"], "w + w:x0"),
        ("0 + s(x0)", ["s(x0)"], "0 + s(x0, reduced = TRUE)"),
        ("0 + group + s(x0)", ["s(x0)"], "0 + group + x0"),
        ("group + s(x0, by=group)", LEVELS, "group + group:x0"),
        ("s(x0, by=group)", LEVELS, "s(x0, by = group, reduced = TRUE)"),
        ("s(x0, by=group)", LEVELS[1:2], 's(x0, by = group, reduced = "B")'),
        ("s(x0, by=group, reduced='C')", LEVELS[:1], 's(x0, by = group, reduced = c("A", "C"))'),
        ("s(x0, by=group, bs='ts')", LEVELS[:1], 's(x0, bs = "ts", by = group, reduced = "A")'),
        ("s(x0, by=stage)", ["s(x0):stageB", "s(x0):stageC"], "s(x0, by = stage, reduced = TRUE)"),
        ("s(x0) + (1|fac)", ["fac"], "s(x0)"),
    ],
)
def test_reduction(terms, labels, left):
    design = build_design(f"y ~ {terms}", DATA)
    reduced = without(design, *labels)
    assert str(reduced.formula) == f"y ~ {left}"
    assert_allclose(reduced.X @ np.linalg.lstsq(reduced.X, design.X)[0], design.X, atol=1e-10)
    assert_codes_its_own_rows(reduced)

    fresh = build_design(str(reduced.formula), DATA)
    assert fresh.formula == reduced.formula
    assert fresh.fixed_names == reduced.fixed_names
    assert_array_equal(fresh.X, reduced.X)
    for one, other in zip(fresh.terms, reduced.terms, strict=True):
        assert_array_equal(one.values, other.values)
    for one, other in zip(fresh.smooths, reduced.smooths, strict=True):
        assert (one.label, one.fixed, one.term) == (other.label, other.fixed, other.term)


def test_a_smooth_is_kept_whole_or_not_at_all():
    with pytest.raises(ValueError, match="all or none"):
        keep_effects(build_design("y ~ s(x0)", DATA), [[True] * 7 + [False]])


@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        ("s(coarse, k=22)", DataError, r"s\(coarse, k = 22\): .* distinct values.* 21 or less"),
        ("s(coarse, k=22, bs='ps')", DataError, "distinct values"),
        ("s(binary, bs='cr')", DataError, "use an ordinary term"),
        ("s(one)", DataError, "distinct values in the rows used, 1"),
        ("s(x0, k=2)", FormulaError, "needs k = 3 or more"),
        ("s(x0, k=3, bs='ps')", FormulaError, "needs k = 4 or more"),
        ("s(x0, x1, m=1)", FormulaError, "needs m = 2 or more"),
        ("s(x0, m=c(2, 0))", FormulaError, "one number"),
        ("s(x0, bs='cr', m=3)", FormulaError, "has m = 2"),
        ("s(x0, bs='ps', m=c(0, 3))", FormulaError, "at most 2"),
        ("s(x1, w)", DataError, "collinear"),
        ("s(fac)", DataError, "only numbers can be smoothed"),
        ("s(poly(x0, 2))", DataError, "only numbers can be smoothed"),
        ("s(x0, by=zero)", DataError, "zero in every row"),
        ("s(x0, by=zero > 1)", DataError, "the same in every row"),
        ("s(x0, by=group, reduced='D')", DataError, "no curve for the level 'D'"),
    ],
)
def test_errors(term, error, message):
    with pytest.raises(error, match=message):
        build_design(f"y ~ {term}", DATA)


def test_a_level_without_weight_is_refused():
    data = {"y": np.arange(60) % 7, "x": np.arange(60.0), "f": ["a", "b"] * 30, "w": [0, 1] * 30}
    with pytest.raises(DataError, match=r"s\(x\):fa have zero weight"):
        build_design("y ~ f + s(x, by = f)", data, weights="w")
