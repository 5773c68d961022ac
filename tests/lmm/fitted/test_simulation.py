"""Simulated responses: their moments against theory, and their form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import simulate
from scipy import special

import mixedcaic as mc

DATA = simulate(n=80).assign(
    answer=lambda d: d.binary.map({0: "no", 1: "yes"}), size=lambda d: np.exp(d.y / 3)
)
DRAWS = 4000
PAIRS = "cbind(successes, trials - successes)"


def assert_moments(draws, mean, covariance):
    """Whitened draws have mean zero and unit covariance, to within five standard errors."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), np.array(draws) - np.c_[mean])
    assert np.abs(white.mean(axis=1)).max() < 5 / np.sqrt(DRAWS)
    products = white @ white.T / DRAWS
    errors = np.sqrt((white**2 @ white.T**2 / DRAWS - products**2) / DRAWS)
    assert (np.abs(products - np.eye(len(white))) < 5 * errors).all()


@pytest.fixture(scope="module")
def model():
    return mc.fit_lmer("y ~ x + (x|a) + (1|b)", DATA, weights="w", offset="shift")


@pytest.mark.parametrize(
    ("re_form", "held"),
    [(False, []), (None, range(32)), ("b", range(24, 32)), ("(1|a)", range(0, 24, 2))],
)
def test_gaussian_moments_given_all_some_or_no_effects(model, re_form, held):
    Z, Lambda, held = model.Z.toarray(), model.Lambda.toarray(), list(held)
    D, modes = Lambda @ Lambda.T, np.concatenate([np.ravel(b) for b in model.ranef.values()])
    regression = D[:, held] @ np.linalg.inv(D[np.ix_(held, held)])
    mean = DATA["shift"] + model.X @ model.fixef + Z @ regression @ modes[held]
    V = Z @ (D - regression @ D[held]) @ Z.T + np.diag(1 / DATA.w)
    assert_moments(model.simulate(DRAWS, seed=1, re_form=re_form), mean, model.sigma**2 * V)


def test_marginal_counts_are_poisson_lognormal():
    model = mc.fit_glmer("count ~ x + (1|a)", DATA, offset="shift")
    variance, a = model.theta[0] ** 2, DATA.a.to_numpy()
    mean = np.exp(DATA["shift"] + model.X @ model.fixef + variance / 2)
    covariance = np.diag(mean) + np.outer(mean, mean) * np.expm1(variance) * (a[:, None] == a)
    assert_moments(model.simulate(DRAWS, seed=1), mean, covariance)


def test_trials_are_honoured_in_either_form():
    shares = mc.fit_glmer("share ~ x + (1|a)", DATA, family="binomial", weights="trials")
    pairs = shares.update(f"{PAIRS} ~ .", weights=None)
    p, options = shares.fitted, {"seed": 1, "re_form": None}
    draws, counts = shares.simulate(DRAWS, **options), pairs.simulate(2, **options)
    assert_moments(draws, p, np.diag(p * (1 - p) / DATA.trials))
    assert_allclose(counts.sim_2.successes, draws.sim_2 * DATA.trials)
    assert_allclose(counts.sim_2.sum(axis=1), DATA.trials)
    for model in (shares, pairs):
        pd.testing.assert_frame_equal(model.simulate(seed=1, newdata=DATA), model.simulate(seed=1))
    many = pairs.simulate(newdata={"x": [0.0], "a": [0]}, weights=[10**8], **options)
    eta = pairs.predict({"x": [0.0], "a": [0]})
    assert_allclose(many.sim_1.successes / 1e8, special.expit(eta), atol=3e-4)
    with pytest.raises(mc.DataError, match="trials"):
        pairs.simulate(newdata=DATA[["x", "a"]])


@pytest.mark.parametrize(
    ("response", "family", "weights", "repeats"),
    [
        ("y", "gaussian", "c", False),
        ("log(size)", "gaussian", None, False),
        ("answer", "binomial", None, False),
        ("answer", "binomial", "c", True),
        ("y > 0", "binomial", None, False),
        ("binary", "binomial", "c", False),
        ("share", "binomial", "trials", False),
        (PAIRS, "binomial", None, False),
        (PAIRS, "binomial", "c", True),
        ("count", "poisson", "c", True),
        ("count", "negative_binomial", "c", True),
        ("size", "gamma", "c", True),
    ],
)
def test_refit_takes_a_draw_as_it_is(response, family, weights, repeats, recwarn):
    """The weights `c` are 0, 1 and 2."""
    model = mc.fit_glmer(f"{response} ~ x + (1|a)", DATA, family=family, weights=weights)
    draws = model.simulate(2, seed=3)
    assert any("repeated rows" in str(notice.message) for notice in recwarn) == repeats
    assert model.refit(draws["sim_2"]).nobs == model.nobs


def test_a_seed_fixes_each_draw_however_many_follow(model):
    pd.testing.assert_frame_equal(model.simulate(2, seed=7), model.simulate(3, seed=7).iloc[:, :2])
    assert not model.simulate().equals(model.simulate())


def test_rows_of_one_new_group_share_its_effect():
    model = mc.fit_lmer("y ~ 1 + (1|a)", DATA)
    new = pd.DataFrame({"a": ["p", "p", "q", "0", None]}, list("vwxyz"))
    with pytest.raises(mc.DataError, match="'p', 'q'"):
        model.simulate(newdata=new, re_form=None)
    draws = model.simulate(DRAWS, seed=1, newdata=new, re_form=None, allow_new_levels=True)
    assert draws.loc["z"].isna().all()
    Z = model.theta[0] * np.array([[1, 0], [1, 0], [0, 1], [0, 0]])
    mean = model.predict(new[:4], allow_new_levels=True)
    assert_moments(draws[:4], mean, model.sigma**2 * (Z @ Z.T + np.eye(4)))


def test_a_smooth_is_never_redrawn():
    model = mc.fit_lmer("I(y + 3 * sin(2 * z)) ~ s(z)", DATA)
    assert_moments(model.simulate(DRAWS, seed=1), model.fitted, model.sigma**2 * np.eye(len(DATA)))


@pytest.mark.parametrize(
    "options",
    [{"nsim": 0}, {"seed": "1"}, {"weights": "w"}, {"newdata": DATA, "weights": -DATA.w}],
)
def test_bad_options_are_refused(model, options):
    with pytest.raises(mc.MixedCaicError):
        model.simulate(**options)
