from itertools import product

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lmm.design import build_design
from lmm.design.narrowing.effects import keep_effects


@pytest.mark.parametrize(
    "bars",
    [
        "(x + z | g) + (1 | id)",
        "(1 | g) + (1 | h) + (x || id)",
        "(a | g)",
        "(0 + a | g)",
        "(0 + t | g)",
        "(o | g)",
        "(b * x | g)",
        "(0 + b:c | g)",
        "(0 + x:b + z:x | g)",
        "(x:z + z + x | g)",
        "(a || g)",
        "(poly(x, 2) | g)",
        "(0 + factor(h) | g)",
        "(1 | a/b/c)",
        "(`my x` | `my g`)",
    ],
)
def test_every_subset_has_a_formula_and_a_coding(data, bars):
    design = build_design(f"y ~ x * z - x + offset(z) + {bars}", data)
    for keep in product(*(product([True, False], repeat=len(t.names)) for t in design.terms)):
        reduced = keep_effects(design, keep)
        fresh = build_design(str(reduced.formula), data)
        assert fresh.fixed_names == design.fixed_names
        assert_array_equal(fresh.offset, design.offset)

        kept = [(term, mask) for term, mask in zip(design.terms, keep, strict=True) if any(mask)]
        for other in reduced, fresh, reduced.code(data):
            for term, (original, mask) in zip(other.terms, kept, strict=True):
                assert term.group == original.group
                assert_array_equal(term.codes, original.codes)
                assert_allclose(term.values, original.values[:, list(mask)], atol=1e-14)


@pytest.mark.parametrize(
    ("bars", "keep", "text"),
    [
        ("(x|g)", [[True, True]], "y~x*b+(x|g)"),
        ("(x|g)", [[False, False]], "y ~ x * b"),
        ("(x||g)", [[False], [True]], "y ~ x * b + (0 + x | g)"),
        ("(x+a|g)", [[True, False, True, True]], "y ~ x * b + (1 + a | g)"),
        ("(a|g)", [[True, False, True]], 'y ~ x * b + (1 + dummy(a, "q") | g)'),
    ],
)
def test_text(data, bars, keep, text):
    assert str(keep_effects(build_design(f"y~x*b+{bars}", data), keep).formula) == text


def test_a_removed_effect_needs_no_column(data):
    reduced = keep_effects(build_design("y ~ (x|g) + (1|h)", data), [[True, False], [False]])
    assert reduced.terms[0].names == ("(Intercept)",)
    assert not reduced.code({"g": [8]}).missing.any()


def test_masks_must_fit(data):
    with pytest.raises(ValueError, match="a mask for each term"):
        keep_effects(build_design("y ~ (x|g)", data), [[True]])
