"""Searches with tensor products, cycles and smooths that have groups."""

import numpy as np
import pytest
from tensors import DATA

import mixedcaic as mc
from mixedcaic.cli import main

DAILY = 's(hour, bs = "cc", k = 6, knots = c(0, 24))'
CURVES = 's(x, g, bs = "fs", k = 4)'


def search(formula, data=DATA, **options):
    return mc.step_caic(mc.fit_lmer(formula, data), trace=False, **options)


def first_moves(result):
    rows = result.history[result.history.step == 1]
    return dict(zip(rows.move, rows.formula.str.partition(" ~ ")[2], strict=True))


def test_backward_moves():
    kept = f"{DAILY} + {CURVES}"
    moves = first_moves(search(f"surface ~ t2(x, z) + {kept}", max_steps=1, keep=kept))
    assert moves == {
        "make t2(x, z) linear": f"x + z + x:z + {kept}",
        "make t2(x, z) additive": f'{kept} + s(x, bs = "cr", k = 5) + s(z, bs = "cr", k = 5)',
    }
    start = f"visits ~ {kept}"
    assert first_moves(search(start, max_steps=1)) == {
        f"drop {DAILY}": CURVES,
        f"drop {CURVES}": DAILY,
    }


def test_a_cyclic_margin_leaves_no_line():
    moves = first_moves(search("season ~ t2(hour, x, bs = c('cc', 'cr'))", max_steps=1))
    assert set(moves.values()) == {"x", 's(hour, bs = "cc", k = 5) + s(x, bs = "cr", k = 5)'}


def test_a_tensor_product_takes_the_place_of_its_curves_and_lines():
    result = search("surface ~ z + s(x) + (1 | g)", direction="both", fixed_candidates="t2(x, z)")
    assert first_moves(result)["add t2(x, z) in place of s(x)"] == "t2(x, z) + (1 | g)"
    assert result.model.formula == "surface ~ t2(x, z) + (1 | g)"
    fresh = mc.fit_lmer(result.model.formula, DATA)
    assert result.history.caic.min() == pytest.approx(fresh.caic().caic, abs=1e-6)


def test_candidates_enter_as_they_are_written_on_the_rows_that_all_have():
    data = DATA.assign(hour=DATA.hour.mask(DATA.index == 7))
    start = mc.fit_glmer("visits ~ 1", data, family="poisson")
    options = {"fixed_candidates": [DAILY, CURVES], "method": "local"}
    with pytest.warns(mc.DroppedRowsWarning, match="1 of 300"):
        result = mc.step_caic(start, direction="forward", trace=False, **options)
    assert list(result.model.summary().smooths.index) == ["s(x,g)", "s(hour)"]
    assert np.isfinite(result.model.predict(DATA)).all()


def test_a_candidate_with_by_brings_what_marginality_asks_for():
    with pytest.warns(mc.CollinearityWarning):
        result = search("by_arm ~ 1", direction="forward", fixed_candidates="s(x, by = arm)")
    assert list(first_moves(result).values()) == ["arm + x + s(x, by = arm)"]


@pytest.mark.parametrize(
    ("candidate", "message"),
    [
        ("te(x, z)", r"fixed_candidates: .*write t2\(x, z\)"),
        ("t2(x, zz)", "fixed_candidates: .*did you mean 'z'"),
        ("s(x) + s(z)", "one smooth"),
        ("s(surface)", "is the response"),
    ],
)
def test_errors(candidate, message):
    with pytest.raises(mc.MixedCaicError, match=message):
        search("surface ~ 1", direction="forward", fixed_candidates=[candidate])


def test_the_command_line_reads_the_columns_of_a_candidate(tmp_path, capsys):
    DATA.to_csv(file := tmp_path / "data.csv", index=False)
    flags = "--direction", "forward", "--fixed-candidates", "t2(x, z)"
    assert main(["step", str(file), "surface ~ (1 | g)", *flags]) == 0
    assert "surface ~ t2(x, z) + (1 | g)" in capsys.readouterr().out
