"""What must not change, or must change as theory says, on problems that hypothesis draws."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mixedcaic as mc
from benchmarks.accuracy.problems import random_problem

pytestmark = pytest.mark.filterwarnings(
    "ignore::lmm.errors.BoundaryWarning", "ignore:.*Laplace's approximation is likely to be poor"
)
quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)

seeds = st.integers(0, 2**32)
problems = st.integers(0, 599).map(random_problem)
gaussian_problems = st.integers(0, 299).map(lambda k: random_problem(2 * k))
powers_of_ten = st.floats(-6, 6).map(lambda power: 10**power)


def caic_of(model):
    """The df of a bootstrap depends on the order of the rows, but its log-likelihood does not."""
    result = model.caic(seed=1, n_boot=2, progress=False)
    return result.loglik if result.method == "bootstrap" else result.caic


def assert_same(model, other, *, criterion_shift=0.0):
    assert (other.converged, other.singular) == (model.converged, model.singular)
    assert other.criterion - criterion_shift == pytest.approx(model.criterion, abs=1e-6)
    assert_allclose(other.fitted.sort_index(), model.fitted, rtol=1e-5, atol=1e-5)
    assert caic_of(other) == pytest.approx(caic_of(model), abs=1e-3)


@quick
@given(problems, seeds)
def test_the_order_of_rows_does_not_matter(problem, seed):
    shuffled = problem.frame.sample(frac=1, random_state=np.random.default_rng(seed))
    assert_same(problem.fit(), replace(problem, frame=shuffled).fit())


@quick
@given(problems, st.randoms(use_true_random=False))
def test_the_order_of_terms_does_not_matter(problem, random):
    bars = [f"({bar.split(')')[0]})" for bar in problem.formula.split("(")[1:]]
    terms = ["x1", "x2", *bars]
    usual = replace(problem, formula="y ~ " + " + ".join(terms)).fit()
    random.shuffle(terms)
    assert_same(usual, replace(problem, formula="y ~ " + " + ".join(terms)).fit())


@quick
@given(problems, st.lists(st.text("abcé :$`'", min_size=1), min_size=25, max_size=25, unique=True))
def test_the_labels_of_groups_do_not_matter(problem, labels):
    frame = problem.frame.assign(g=np.array(labels, object)[problem.frame.g])
    model, relabelled = problem.fit(), replace(problem, frame=frame).fit()
    assert_same(model, relabelled)
    effects = model.ranef["g"]
    assert_allclose(relabelled.ranef["g"].loc[labels[: len(effects)]], effects, atol=1e-4)


@quick
@given(problems, powers_of_ten)
def test_the_unit_of_a_covariate_only_rescales_its_coefficient(problem, unit):
    model = problem.fit()
    rescaled = replace(problem, frame=problem.frame.assign(x1=unit * problem.frame.x1)).fit()
    assert_same(model, rescaled, criterion_shift=2 * np.log(unit) * model.reml)
    assert unit * rescaled.fixef["x1"] == pytest.approx(model.fixef["x1"], abs=1e-5)


@quick
@given(gaussian_problems)
def test_shifting_a_gaussian_response_only_moves_the_intercept(problem):
    far = problem.frame.y + 1e8
    model, shifted = problem.fit().refit(far - 1e8), problem.fit().refit(far)
    assert shifted.singular == model.singular
    assert shifted.criterion == pytest.approx(model.criterion, abs=1e-4)
    assert_allclose(shifted.fixef - [1e8, 0], model.fixef, atol=1e-5)
    assert shifted.caic().caic == pytest.approx(model.caic().caic, abs=1e-3)


@quick
@given(gaussian_problems, powers_of_ten)
def test_rescaling_a_gaussian_response_adds_its_jacobian(problem, unit):
    frame = problem.frame.assign(y=unit * problem.frame.y, o=unit * problem.frame.o)
    model, rescaled = problem.fit(), replace(problem, frame=frame).fit()
    nu = model.nobs - 2 * model.reml
    assert rescaled.criterion - 2 * nu * np.log(unit) == pytest.approx(model.criterion, abs=1e-6)
    assert rescaled.sigma == pytest.approx(unit * model.sigma, rel=1e-6)
    before, after = model.caic(), rescaled.caic()
    assert after.df == pytest.approx(before.df, abs=1e-4)
    assert after.loglik + model.nobs * np.log(unit) == pytest.approx(before.loglik, abs=1e-4)


@quick
@given(problems, seeds)
def test_a_refit_equals_a_fresh_fit(problem, seed):
    alike = problem.frame.y.groupby(problem.frame.w.round())
    y = alike.transform(lambda values: np.random.default_rng(seed).permutation(values))
    assert_same(replace(problem, frame=problem.frame.assign(y=y)).fit(), problem.fit().refit(y))


@quick
@given(problem=problems)
def test_every_back_end_agrees_with_the_default(problem, backend):
    model = problem.fit()
    other = model.update(backend=backend)
    assert other.backend == backend
    assert_same(model, other)


PIECES = [
    *"()|~+-*/:^,`'\" =$[]%.\\\n",
    "||",
    "%in%",
    *"xyg01",
    "s(",
    "log(",
    "poly(",
    "1e999",
    "I(",
]


@settings(quick, max_examples=600)
@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES)).map(lambda p: "y~" + "".join(p))))
@pytest.mark.filterwarnings("ignore::lmm.errors.MixedCaicWarning")
def test_any_text_as_a_formula_gives_a_model_or_one_of_our_errors(text):
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=30), "x": rng.normal(size=30), "g": np.arange(30) % 5}
    try:
        outcome = mc.fit_lmer(text, data).formula
    except mc.MixedCaicError as error:
        outcome = str(error)
    assert outcome.strip()
