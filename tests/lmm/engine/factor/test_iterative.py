"""The iterative back end against dense algebra, and against the exact back end."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixedcaic as mc
from benchmarks.accuracy.crossed_designs import KINDS, Crossed
from benchmarks.accuracy.iterative import gaps
from lmm.design import build_design
from lmm.engine.factor import symbolic
from lmm.engine.factor.iterative import engine
from lmm.engine.factor.iterative.gradients import conjugate_gradients
from lmm.engine.factor.mixing import inseparable
from lmm.engine.factor.numeric import invert, refactor, solve_rows
from lmm.engine.random.blocks import find_blocks
from lmm.engine.random.chains import chains_of
from lmm.engine.random.matrices import compressed_rows
from lmm.engine.random.products import cross_product
from lmm.engine.random.structure import build_structure
from lmm.runtime import memory

SMALL = Crossed("uniform", raters=150)
TERMS = {
    "(1|a) + (1|b)": [0, 1],
    "(x|a) + (x||b)": [0, 1, 1],
    "(1|a) + (x|b) + (1|c)": [0, 1, 2],
    "(x|a) + (1|b) + (x|above_a) + (1|above_b) + s(x)": [0, 1, 0, 1, 0],
    "(1|a:c) + (1|a) + (1|b) + (1|c)": [0, 0, 1, 2],
}


def matrix(terms):
    """A factor of the iterative back end, and K + I as a dense matrix."""
    rng = np.random.default_rng(1)
    a, b, c = (rng.integers(count, size=400) for count in (60, 30, 5))
    data = {"y": rng.normal(size=400), "x": rng.normal(size=400), "a": a, "b": b, "c": c}
    design = build_design(f"y ~ {terms}", data | {"above_a": a % 7, "above_b": b % 3})
    random, w = build_structure(design.terms, design.weights, "iterative"), rng.random(400)
    factor, server = random.symbolic.allocate()
    cross_product(random.blocks, random.values, w, factor.K)
    Z = compressed_rows(random.blocks, random.values).toarray()
    assert chains_of(design.terms, random.blocks) == TERMS[terms]
    return random.blocks, factor, server, Z.T * w @ Z + np.eye(random.size)


@pytest.mark.parametrize("terms", TERMS)
def test_solves_are_exact(terms):
    _, factor, _server, A = matrix(terms)
    rows = np.random.default_rng(2).normal(size=(20, len(A)))
    rows[3], solved = 0, rows
    expected = np.linalg.solve(A, rows.T).T
    refactor(factor)
    solve_rows(factor, solved)
    assert_allclose(solved, expected, atol=1e-6)


@pytest.mark.parametrize("terms", TERMS)
def test_with_every_direction_probed_the_inverse_and_determinant_are_exact(terms, monkeypatch):
    def everything(self):
        return np.eye(self.plan.split), np.eye(self.plan.order.size - self.plan.split)

    monkeypatch.setattr(engine.Engine, "_slow_directions", everything)
    blocks, factor, _server, A = matrix(terms)
    assert refactor(factor) + invert(factor) == pytest.approx(np.linalg.slogdet(A)[1], abs=1e-5)
    assert_allclose(factor.S, np.linalg.inv(A)[blocks.row, blocks.column], atol=2e-5)


def test_conjugate_gradients_give_nan_for_a_matrix_that_is_not_positive_definite():
    found = conjugate_gradients(lambda x: -2 * x, np.ones((3, 2)), 1e-8)
    assert np.isnan(found.x).all()
    assert np.isnan(found.log_forms()).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_gaussian_fit_keeps_its_promises(kind):
    found = gaps(Crossed(kind, raters=375))
    assert found.are_promised, found
    assert found.standard_errors < 2e-3


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_so_does_any_other(family):
    found = gaps(Crossed("uniform", family, raters=125))
    assert found.are_promised, found
    assert found.standard_errors < 2e-3


@pytest.fixture(scope="module")
def pair():
    return SMALL.fit("iterative"), SMALL.fit("native")


def test_it_reports_itself(pair):
    probed, exact = pair
    assert (probed.backend, exact.criterion_se, exact.caic().df_se) == ("iterative", 0, 0)
    for shown in probed, probed.summary():
        assert f"standard error of {probed.criterion_se:.2g}" in str(shown)


def test_the_answer_depends_on_neither_the_run_nor_the_order_of_the_rows(pair):
    assert SMALL.fit("iterative").caic().caic == pair[0].caic().caic
    shuffled = pair[0].update(data=SMALL.data().sample(frac=1, random_state=1))
    assert shuffled.criterion == pytest.approx(pair[0].criterion, abs=1e-5)


def test_models_share_their_probes(pair):
    probed, exact = (model.criterion - model.update(". ~ . + t").criterion for model in pair)
    assert abs(probed - exact) < pair[0].criterion_se / 20


def test_predictions_tests_and_searches_agree(pair):
    new = SMALL.data().head(60).assign(item=lambda d: d.item[::-1].to_numpy())
    probed, exact = pair
    assert_allclose(probed.predict(new, se_fit=True), exact.predict(new, se_fit=True), atol=2e-3)
    assert_allclose(probed.ranef_sd["item"], exact.ranef_sd["item"], rtol=5e-3)
    assert_allclose(probed.summary().coefficients.df, exact.summary().coefficients.df, rtol=5e-3)
    found = [mc.step_caic(model.update(". ~ . + (1|k)")).model for model in pair]
    assert (found[0].formula, found[0].backend) == (found[1].formula, "iterative")


def test_what_needs_a_factor_says_so(pair):
    counts = replace(SMALL, family="poisson").fit("iterative")
    for use in (lambda: counts.L), (lambda: counts.perm), pair[0].confint:
        with pytest.raises(mc.OptionError, match="needs the exact Cholesky factor"):
            use()
    with pytest.raises(mc.OptionError, match="use method='local', or fit"):
        counts.caic("steinian")
    assert len(pair[0].confint(["x"], method="wald")) == 1


def test_nested_terms_need_no_iterations(pair):
    model = pair[0].update(". ~ x + (1|rater)")
    assert (model.backend, model.criterion_se) == ("native", 0)
    assert model.update(". ~ . + (1|item)").backend == "iterative"


def test_a_stored_model_keeps_the_probes_that_it_needed():
    model = Crossed("100 communities").fit("iterative")
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded._fit.random.symbolic.probes == model._fit.random.symbolic.probes > 16
    assert (loaded.criterion_se, loaded.caic().caic) == (model.criterion_se, model.caic().caic)


def test_too_few_probes_get_a_notice(monkeypatch):
    monkeypatch.setattr("lmm.engine.factor.iterative.plan.MOST_PROBES", 16)
    monkeypatch.setattr("lmm.engine.factor.iterative.plan._VARIANCE_ERROR", 1e-3)
    with pytest.warns(mc.ApproximationWarning, match="leave a variance uncertain"):
        assert "uncertain" in str(Crossed("100 communities").fit("iterative"))


def test_auto_iterates_only_where_the_factor_is_refused(monkeypatch):
    problem = Crossed("uniform", raters=12_000)
    for module in memory, symbolic:
        monkeypatch.setattr(module, "memory_limit", lambda: 5e8)
    monkeypatch.delattr(symbolic.cholmod, "fill_reducing_order")  # no order is looked for
    with pytest.warns(mc.ApproximationWarning, match=r"GB can be had\. So backend='iterative'"):
        model = problem.fit("auto")
    assert model.backend == model.update(". ~ . - x").backend == "iterative"
    with pytest.raises(mc.ModelTooLargeError, match="use backend='iterative'"):
        problem.fit("native")
    assert SMALL.fit("auto").backend == "native"


@pytest.mark.parametrize(("kind", "mixes"), [("uniform", True), ("100 communities", False)])
def test_only_a_design_that_mixes_is_inseparable(kind, mixes):
    design = build_design("y ~ (1|rater) + (1|item) + (1|k)", Crossed(kind, raters=9000).data())
    blocks = find_blocks(design.terms[: 2 + (not mixes)], len(design.rows))
    share = inseparable(blocks.row, blocks.column, blocks.start[-1]).mean()
    assert share > 0.8 if mixes else share == 0


def test_a_factor_that_both_others_absorb_keeps_its_local_refits():
    found = gaps(Crossed("10 communities", "poisson", raters=125))
    assert found.are_promised, found


def untidy(seed, rater, item, deviations):
    """Both back ends' fits of a Gaussian response on these levels."""
    rng = np.random.default_rng(seed)
    effects = [rng.normal(size=codes.max() + 1)[codes] for codes in (rater, item)]
    x, noise = rng.normal(size=(2, rater.size))
    data = {"y": deviations @ np.array(effects) + noise, "x": x, "rater": rater, "item": item}
    formula = "y ~ x + (1|rater) + (1|item)"
    return [mc.fit_lmer(formula, data, backend=name) for name in ("iterative", "native")]


@pytest.mark.parametrize("deviation", [10, 1e4])
def test_single_variances_hold_in_disconnected_blocks(deviation):
    """Each is a small difference of large entries of S."""
    rater, within = np.random.default_rng(0).integers([[600], [10]], size=(2, 6000))
    probed, exact = untidy(0, rater, rater % 45 * 10 + within, np.full(2, deviation))
    assert_allclose(probed.leverages, exact.leverages, rtol=0.05)
    assert_allclose(probed.ranef_sd["item"], exact.ranef_sd["item"], rtol=0.025)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_where_a_few_levels_decide_a_small_variance(seed):
    rater, item = np.random.default_rng(seed).zipf(1.4, (2, 1500)) % 700
    probed, exact = (model.caic() for model in untidy(seed + 99, rater, item, np.array([0.07, 1])))
    assert probed.caic == pytest.approx(exact.caic, abs=2 * probed.df_se + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_where_two_factors_are_nearly_the_same(seed):
    rater, other = np.random.default_rng(seed).integers(500, size=(2, 5000))
    item = np.where(np.arange(5000) < 50, other, rater)
    probed, exact = (model.caic() for model in untidy(seed + 9, rater, item, np.array([1, 0.7])))
    assert probed.caic == pytest.approx(exact.caic, abs=2 * probed.df_se)


def test_a_solve_resolves_a_small_part_beside_a_large_one_on_an_empty_axis():
    """The information on a variance at zero is read from that part."""
    blocks, factor, _server, C = matrix("(x|a) + (x||b)")
    empty = np.arange(len(C)) >= blocks.start[2]
    scale = np.where(empty, 1e-12, 1.0)
    factor.K[:] *= scale[blocks.row] * scale[blocks.column]
    refactor(factor)
    K, x = (C - np.eye(len(C))) * np.outer(scale, scale), 1.0 * empty[None]
    solve_rows(factor, x)
    inner = np.ix_(~empty, ~empty)
    expected = np.linalg.solve(C[inner], -K[~empty] @ empty)
    assert_allclose(x[0, ~empty], expected, atol=1e-6 * np.abs(expected).max())


def test_a_huge_variance_costs_no_digits():
    rater, item = np.random.default_rng(1).integers([[40], [100]], size=(2, 5000))
    probed, exact = untidy(2, rater, item, np.array([1e4, 1]))
    assert probed.converged
    assert probed.criterion == pytest.approx(exact.criterion, abs=0.01)
    assert abs(probed.fixef - exact.fixef).iloc[0] < 0.01 * exact.vcov.iloc[0, 0] ** 0.5


def test_a_df_that_needs_full_refits_is_refused(monkeypatch):
    monkeypatch.setattr("caic.local._MOST_UNCHECKED", 1e-3)
    with pytest.raises(mc.ConvergenceError, match="use an exact back end, or method='bootstrap'"):
        replace(SMALL, family="poisson").fit("iterative").caic()
