"""The searches in section 5 of Saefken et al. (2021). Numbers are the paper's, or cAIC4 1.0's."""

import numpy as np
import pytest
from gu_wahba import gu_wahba

import mixedcaic as mc
from lmm.formula import parse_formula
from stepwise import step_caic

PRINTED = 1e-3
SMOOTH = 0.01


def summands(formula):
    parsed = parse_formula(formula)
    return {*parsed.fixed, *parsed.smooths, *parsed.bars}


def same(formula, right):
    return summands(formula) == summands(f"y ~ {right}")


def tried(result, step):
    rows = result.history.query("step == @step")
    return dict(zip(rows.formula, rows.caic, strict=True))


def least_squares_aic(y, *columns):
    X = np.column_stack([np.ones(len(y)), *columns])
    rss = np.linalg.lstsq(X, y)[1][0]
    return len(y) * (1 + np.log(2 * np.pi * rss / len(y))) + 2 * (X.shape[1] + 1)


def test_pastes_backward(backend):
    pastes = mc.load_dataset("Pastes")
    start = mc.fit_lmer("strength ~ 1 + (1|sample) + (1|batch)", pastes, backend=backend)
    result = step_caic(start)
    assert same(result.model.formula, "(1|sample)")
    assert result.model.backend == backend
    assert result.caic == pytest.approx(178.1981, abs=PRINTED)
    assert tried(result, 0) == pytest.approx({start.formula: 178.2809}, abs=PRINTED)
    assert tried(result, 1) == pytest.approx(
        {"strength ~ (1 | batch)": 301.3100, "strength ~ (1 | sample)": 178.1981}, abs=PRINTED
    )
    assert tried(result, 2) == pytest.approx({"strength ~ 1": 314.2643}, abs=PRINTED)
    assert result.history.chosen.tolist() == [True, False, True, False]


def test_pastes_forward():
    start = mc.fit_lmer("strength ~ 1", mc.load_dataset("Pastes"))
    result = step_caic(start, direction="forward", group_candidates=["batch", "sample"])
    assert same(result.model.formula, "(1|sample)")
    assert result.model.reml
    assert result.history.step.tolist() == [0, 1, 1, 2]
    expected = [314.2643, 301.3100, 178.1981, 178.2809]
    assert result.history.caic.tolist() == pytest.approx(expected, abs=PRINTED)


def test_sleepstudy_backward():
    start = mc.fit_lmer("Reaction ~ Days + (Days|Subject)", mc.load_dataset("sleepstudy"))
    result = step_caic(start)
    uncorrelated = "Reaction ~ Days + (1 | Subject) + (0 + Days | Subject)"
    assert set(tried(result, 1)) == {
        uncorrelated,
        "Reaction ~ Days + (0 + Days | Subject)",
        "Reaction ~ Days + (1 | Subject)",
    }
    assert result.model.formula == uncorrelated
    assert result.caic == pytest.approx(1710.426, abs=PRINTED)


def test_a_smooth_with_zero_variance_does_not_stop_the_search():
    data = gu_wahba()
    result = step_caic(mc.fit_lmer('y ~ x1 + s(x3, bs="ps") + (1|fac)', data))
    start = result.history.iloc[0]
    assert start.reduced
    assert same(start.reduced_formula, "x1 + x3 + (1|fac)")
    assert start.caic == pytest.approx(2179.685, abs=SMOOTH)
    assert tried(result, 1)["y ~ x1 + (1 | fac)"] == pytest.approx(2177.671, abs=SMOOTH)
    assert result.model.formula == "y ~ x1"
    assert result.caic == pytest.approx(least_squares_aic(data.y, data.x1))


def test_a_linear_term_becomes_smooth():
    start = mc.fit_lmer('y ~ s(x0) + x1 + s(x2, bs="ps") + (1|fac)', gu_wahba())
    result = step_caic(start, direction="both", fixed_candidates=["x1", "x3"])
    first = result.history.query("chosen").iloc[1]
    assert (first.step, first.direction) == (1, "forward")
    assert same(first.formula, 's(x0) + s(x1) + s(x2, bs="ps") + (1|fac)')
    assert first.caic == pytest.approx(1713.291, abs=SMOOTH)
    assert result.caic <= 1709.372 + SMOOTH


def test_keep():
    kept = "s(x0, bs='ps') + x2 + (1|fac)"
    start = mc.fit_lmer(f"y ~ {kept}", gu_wahba())
    result = step_caic(
        start, direction="both", fixed_candidates=["x1", "x3"], bs_type="cs", keep=kept
    )
    assert same(result.model.formula, f"x1 + {kept}")
    assert result.caic == pytest.approx(2087.228, abs=SMOOTH)
    assert all(summands(formula) >= summands(start.formula) for formula in result.history.formula)
    assert 'add s(x1, bs = "cs")' in result.history.move.tolist()


def test_grouseticks_random_part():
    ticks = mc.load_dataset("grouseticks").astype({"YEAR": float, "HEIGHT": float})
    ticks[["YEAR", "HEIGHT"]] -= ticks[["YEAR", "HEIGHT"]].mean()
    formula = "TICKS ~ YEAR + HEIGHT + (1|BROOD) + (1|INDEX) + (1|LOCATION)"
    result = step_caic(mc.fit_glmer(formula, ticks, family="poisson"), select_fixed=False)
    assert same(result.model.formula, "YEAR + HEIGHT + (1|BROOD) + (1|INDEX)")
    assert result.caic == pytest.approx(1555.3667, abs=PRINTED)
    brood = tried(result, 1)["TICKS ~ YEAR + HEIGHT + (1 | BROOD)"]
    assert brood == pytest.approx(1842.1976, abs=PRINTED)
