"""The compiled loop of refits against fits from scratch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import simulate

import mixedcaic as mc
from benchmarks.accuracy.problems import random_problem
from caic.changes import changes_of
from glmm.refits import Refitter, starts_of

DATA = simulate(n=100)


def refitter(model):
    fit = model._fit
    changes, rows = changes_of(fit, np.arange(model.nobs))[0], np.arange(model.nobs)
    starts = starts_of(fit, fit.curvature())
    return Refitter(fit, starts, rows, changes.responses(fit)), changes.rows


@pytest.mark.parametrize("random", ["(1|a)", "(x|a) + (1|b)", "(1|b/c)"])
@pytest.mark.parametrize(("family", "response"), [("poisson", "count"), ("binomial", "binary")])
def test_fast_refits_equal_cold_fits(family, response, random, backend, monkeypatch):
    formula, options = f"{response} ~ x + {random}", {"family": family, "offset": "shift"}
    fast, rows = refitter(mc.fit_glmer(formula, DATA, backend=backend, **options))
    monkeypatch.delattr(Refitter, "cold")
    cold = []
    for row in rows:
        y = DATA[response].mask(DATA.index == row, fast.changed)
        mu = mc.fit_glmer(formula, DATA.assign(**{response: y}), **options).fitted[row]
        cold.append(np.log(mu if family == "poisson" else mu / (1 - mu)))
    assert_allclose(fast.fit.eta[rows] + np.array(fast(rows))[:, 0], cold, atol=1e-5)


def test_refits_reach_the_boundary_exactly():
    """The variance of b is barely positive, and many a flip takes it to zero."""
    data = simulate(seed=30, n=100)
    model = mc.fit_glmer("binary ~ x + (1|b)", data, family="binomial")
    fast, rows = refitter(model)
    flipped = [model.refit(data.binary.mask(data.index == row, fast.changed)) for row in rows]
    assert 5 < sum(fit.singular for fit in flipped) < 95
    expected = [fit._fit.eta[row] for fit, row in zip(flipped, rows, strict=True)]
    assert_allclose(fast.fit.eta[rows] + np.array(fast(rows))[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("spoil", [1e-6, 1e4, -1.0, np.nan])
def test_a_bad_hessian_costs_time_but_not_accuracy(spoil):
    good, rows = refitter(mc.fit_glmer("count ~ x + (x|a)", DATA))
    expected = good(rows)
    hessian = good.starts[0].curvature.model.hessian
    hessian *= spoil
    assert_allclose(good(rows), expected, atol=1e-4)


def test_a_refit_that_is_nearly_there_is_finished_without_a_cold_start(monkeypatch):
    """Large counts and a singular matrix of four effects, whose search needs many steps."""
    model = random_problem(269).fit()
    monkeypatch.delattr(Refitter, "cold")
    assert model.caic().df == pytest.approx(26.695, abs=2e-3)  # from cold fits
