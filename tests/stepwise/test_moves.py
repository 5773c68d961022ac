"""The candidates of a first step, written out from the rules."""

import numpy as np
import pytest
from samples import simulate

import mixedcaic as mc
from stepwise import step_caic


@pytest.fixture(scope="module")
def data():
    """Every variance is far from zero, so no starting model is reduced."""
    n = 3000
    frame, rng = simulate(n=n), np.random.default_rng(5)
    f, u = rng.integers(3, size=n), rng.uniform(size=n)
    y = frame.y + 2 * np.sin(7 * u) * (1 + f) + 2 * rng.normal(size=(12, 3))[frame.a, f]
    y += frame.x * frame.z * rng.normal(size=12)[frame.a]
    y += 2 * rng.normal(size=8)[frame.b] + rng.normal(size=(8, 3))[frame.b, frame.c]
    return frame.assign(y=y, u=u, f=np.array(["p", "q", "r"])[f])


def first_step(data, right, **options):
    start = mc.fit_lmer(f"y ~ {right}", data)
    assert not start.singular
    history = step_caic(start, max_steps=1, **options).history
    return sorted(formula.replace(" ", "")[2:] for formula in history.formula[1:])


@pytest.mark.parametrize(
    ("right", "options", "expected"),
    [
        ("x + (x||a)", {}, "x+(1|a) x+(0+x|a)"),
        ("x + (x|a)", {"select_correlations": False}, "x+(1|a) x+(0+x|a)"),
        ("x + (x|a)", {"allow_no_intercept": False}, "x+(1|a) x+(1|a)+(0+x|a)"),
        ("x + (x|a)", {"keep": "(1|a)"}, "x+(1|a) x+(1|a)+(0+x|a)"),
        ("x + (x|a)", {"keep": "~ (x||a)"}, "x+(1|a)+(0+x|a)"),
        ("x + (0 + x|a)", {}, "x"),
        ("(1|b/c)", {}, "(1|b) (1|c:b)"),
        ("(1|b/c)", {"keep": "(1|b:c)"}, "(1|c:b)"),
        ("x*z + u", {}, "x+z+u x+z+x:z"),
        ("x*z + u", {"keep": "z:x"}, "x+z+x:z"),
        ("x + (1|a)", {"select_fixed": False}, "x"),
        ("0 + x + z + offset(shift)", {}, "0+x+offset(shift) 0+z+offset(shift)"),
        ("f + u + (f|a)", {"keep": "u"}, "f+u+(1|a)"),
        ("f + s(u) + (0 + f|a)", {"keep": "s(u)"}, "f+s(u)+(1|a)"),
        ("x + s(u)", {}, "s(u) x+u"),
        ("f + s(u, by=f)", {}, "f+f:u"),
        (
            "x*z + (x*z||a)",
            {"keep": "(1|a)"},
            "x+z+x:z+(1|a)+(0+x|a)+(0+z|a)",
        ),
    ],
)
def test_backward(data, right, options, expected):
    assert first_step(data, right, **options) == sorted(expected.split())


@pytest.mark.parametrize(
    ("right", "options", "expected"),
    [
        ("1", {"group_candidates": "b/c"}, "(1|b) (1|c:b)"),
        ("1", {"group_candidates": ["b:c", "c : b"]}, "(1|b:c)"),
        ("x + (x||a)", {}, "x+(1+x|a)"),
        ("x + (0 + x|a)", {}, "x+(1+x|a) x+(0+x|a)+(1|a)"),
        ("(1|a)", {"slope_candidates": "x"}, "x+(1+x|a) x+(1|a)+(0+x|a)"),
        ("(1|a)", {"slope_candidates": "x", "select_correlations": False}, "x+(1+x|a)"),
        ("(1|a)", {"slope_candidates": "x", "select_fixed": False}, "(1+x|a) (1|a)+(0+x|a)"),
        ("f + (1|a)", {"slope_candidates": "f"}, "f+(1+f|a)"),
        (
            "x + (x|a)",
            {"slope_candidates": "z", "max_slopes": 1, "fixed_candidates": "u"},
            "x+u+(1+x|a)",
        ),
        (
            "x + (x|a) + (1|b)",
            {"slope_candidates": "x", "fixed_candidates": "u"},
            "x+u+(1+x|a)+(1|b)",
        ),
        (
            "x + (x|a) + (1|b)",
            {"slope_candidates": "x", "allow_use_across": True, "select_correlations": False},
            "x+(1+x|a)+(1+x|b)",
        ),
        ("x + u + f + c", {"fixed_candidates": ["u", "f", "c", "z"]}, "x+f+c+s(u) x+u+f+c+z"),
        ("s(u, by=f)", {"fixed_candidates": "f"}, "f+s(u,by=f)"),
        ("u", {"fixed_candidates": ["u", "z"], "keep": "u"}, "u+z"),
    ],
)
def test_forward(data, right, options, expected):
    assert first_step(data, right, direction="forward", **options) == sorted(expected.split())


def test_a_level_of_a_factor_slope_keeps_the_factor(data):
    candidates = first_step(data, "f + s(u) + (f||a)", keep="s(u)")
    assert len(candidates) == 3
    assert all(formula.startswith("f+s(u)+(") for formula in candidates)
