"""Each family under each link, with and without structural zeros, against scipy's distributions."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from benchmarks.accuracy.distributions import Law
from benchmarks.accuracy.local_df import responses
from benchmarks.accuracy.local_problems import Simulated
from glmm.families import family_names, find_family
from glmm.families.likelihood import fill_rows, fill_slopes
from lmm.engine.family import Given, Observed
from lmm.engine.optimise.score import empty_score

KINDS = [
    (name, link, inflated)
    for name in family_names()
    for link in find_family(name, None).links
    for inflated in (False, True)[: 1 + find_family(name, None).discrete]
]
every_kind = pytest.mark.parametrize(("name", "link", "inflated"), KINDS)
every_family = pytest.mark.parametrize(
    ("name", "link", "inflated"), [k for k in KINDS if k[1] == find_family(k[0], None).links[0]]
)


def rows_of(name, link, inflated, dispersion=0.7):
    """The family, what seven rows are given, scipy's version of that, and its unit of y."""
    family, steps = find_family(name, link, inflated=inflated), np.linspace(-1, 1, 7)
    size = 1.0 if family.weights_repeat_rows else np.array([2.0, 3, 5, 5, 12, 30, 400])
    given = Given(
        family.linking.from_home(1.5 * steps + 0.1),
        dispersion * np.exp(steps / 4) * (10 if "beta" in name else 1),
        steps - 1 if inflated else -np.inf,
        size,
    )
    trials = size if family.discrete else 1.0
    return family, given, Law(name, link, *given[:3], np.asarray(size, int)), trials


@every_kind
def test_the_density_and_its_derivatives(name, link, inflated):
    family, given, law, trials = rows_of(name, link, inflated)
    for seed in range(3):
        count = law.draw(np.random.default_rng(seed))
        observed = Observed(count / trials, given.size * np.ones(7))
        assert family.loglik(observed, given) == pytest.approx(law.log_density(count).sum())

        def derivatives(step, y=observed.y):
            rows, slopes = family.rows(given.moved(step), y, np.ones(7)), np.zeros((2, 3, 7))
            fill_rows(rows)
            for side in np.flatnonzero([family.dispersions, inflated]).tolist():
                fill_slopes(rows, side, slopes[side])
            loss = family.losses(y[:, None], given.moved(step))[:, 0]
            return np.array([loss, rows.r, rows.w]), np.array(
                [[-rows.r, -rows.w, rows.dw], *slopes]
            )

        steps = 1e-5 * np.eye(3)[:, :, None] * np.minimum(np.abs(given.eta), 1)
        expected = [(derivatives(h)[0] - derivatives(-h)[0]) / (2 * h.sum(axis=0)) for h in steps]
        assert_allclose(derivatives(np.zeros(3))[1], expected, rtol=1e-5, atol=1e-6)


@every_kind
def test_the_moments_and_the_rule(name, link, inflated):
    family, given, law, trials = rows_of(name, link, inflated)
    nodes, chances, _ = family.rule(given, 12)
    ahead, behind = (family.mean(given.moved(h * given.eta[None])) for h in (1e-6, -1e-6))
    assert_allclose(family.slope(given), (ahead - behind) / (2e-6 * given.eta), rtol=1e-6)
    squares = given.dispersion**2 if family.residual_deviation(1.0) else 1.0
    variances = family.variance(given) * squares / given.size
    information = family.working_weights(given, given.size * np.ones(7))
    for i in range(7):
        one = Law(name, link, *(np.broadcast_to(part, 7)[i] for part in law[2:]))
        (v, p), unit, h = responses(one), np.broadcast_to(trials, 7)[i], 1e-6 * one.eta
        score = one._replace(eta=one.eta + h).log_density(v) - one._replace(
            eta=one.eta - h
        ).log_density(v)
        mean, variance = p @ v / unit, p @ (v - p @ v) ** 2 / unit**2
        assert (family.mean(given)[i], variances[i]) == pytest.approx((mean, variance), rel=1e-4)
        scale = special.logit if name == "beta" else np.asarray  # on which estimates are linear
        for power in (1, 2):
            ours, theirs = scale(nodes[i]) - scale(mean) + 1, scale(v / unit) - scale(mean) + 1
            assert chances[i] @ ours**power == pytest.approx(p @ theirs**power, rel=1e-4)
        assert information[i] == pytest.approx(p @ (score / (2 * h)) ** 2, rel=1e-3)


@pytest.mark.parametrize("name", ["nbinom1", "truncated_poisson", "truncated_nbinom2"])
@pytest.mark.parametrize("mu", [1e-4, 30.0, 1e7])
@pytest.mark.parametrize("dispersion", [0.05, 40.0])
def test_a_rule_covers_counts_of_any_size(name, mu, dispersion):
    family, given = find_family(name, None), Given(np.log([mu]), dispersion)
    (nodes,), (chances,), _ = family.rule(given, 12)
    law = Law(name, "log", np.log(mu), dispersion)
    positive = law.ask("sf", 0) if name.startswith("truncated") else 1.0
    variance = (law.ask("var") + mu**2 * (1 - 1 / positive)) / positive
    assert chances @ nodes == pytest.approx(mu / positive, rel=1e-5)
    assert chances @ (nodes - mu / positive) ** 2 == pytest.approx(variance, rel=1e-4)


@every_family
def test_draws_follow_the_distribution(name, link, inflated):
    family, given, law, trials = rows_of(name, link, inflated)
    rows = np.tile(np.arange(7), 3000)
    given = given.take(rows)
    ours = family.draw(np.random.default_rng(1), given, given.size * np.ones(rows.size))
    many = Law(name, link, *(np.broadcast_to(part, 7)[rows] for part in law[2:]))
    theirs = many.draw(np.random.default_rng(2)).reshape(-1, 7) / trials
    assert stats.ks_2samp(ours.reshape(-1, 7), theirs, method="asymp").pvalue.min() > 1e-4


@every_family
def test_a_deviance_is_the_distance_from_the_best_eta(name, link, inflated):
    family, given, law, trials = rows_of(name, link, inflated)
    count = law.draw(np.random.default_rng(4))
    squares = given.dispersion**2 if family.residual_deviation(1.0) else 1.0
    found = family.deviances(count / trials, given) * given.size / squares
    for i in np.flatnonzero((count > (name != "gaussian") - 1e-9) & (count != trials)):
        one = Law(name, link, *(np.broadcast_to(part, 7)[i] for part in law[2:]))

        def loss(t, one=one, y=count[i]):
            return -one._replace(eta=family.linking.from_home(t), zero=-np.inf).log_density(y)

        least = optimize.minimize_scalar(loss, bounds=(-12, 6), options={"xatol": 1e-9}).fun
        assert found[i] == pytest.approx(-2 * (least + one.log_density(count[i])), abs=1e-4)


@pytest.mark.parametrize("nagq", [1, 4])
@pytest.mark.parametrize(
    "problem",
    [
        Simulated("negative_binomial", "one", 90, 6, intercept=1),
        Simulated("gamma", "one", 90, 6),
        Simulated("binomial", "one", 90, 6, link="probit", trials=4),
        Simulated("binomial", "one", 90, 6, link="cloglog", trials=4),
        Simulated("nbinom1", "one", 90, 3, intercept=1, zeros=0, dispersed=True),
        Simulated("truncated_nbinom2", "one", 90, 6, intercept=1, zeros=0, dispersed=True),
        Simulated("betabinomial", "one", 90, 6, trials=9, link="cauchit", zeros=-1),
        Simulated("gamma", "one", 90, 6, link="inverse", shape=30, dispersed=True),
    ],
    ids=lambda problem: f"{problem.family}-{problem.link}",
)
@pytest.mark.parametrize("shift", [-3.0, 0.3, 4.0])
def test_the_gradient_equals_central_differences(problem, nagq, shift):
    fit = problem._replace(nagq=nagq).fit()._fit
    free = fit.point.free + 0.02 * np.cos(np.arange(fit.point.free.size))
    free[fit.beta.size :] = np.clip(free[fit.beta.size :], -2, 2)
    free[-1] += shift * bool(fit.family.dispersions) * (0.1 if problem.link == "inverse" else 1)
    point = fit.point._replace(variance=np.full((1, 1), 0.03 if problem.link else 0.4), free=free)
    objective, score = fit.problem.objective(), empty_score(1, free.size)

    def deviance(x):
        moved = point._replace(variance=point.variance + x[0], free=free + x[1:])
        return objective.criterion(moved, score, False, 0.0)[0]

    expected = dense.central_differences(deviance, 0 * score.gradient, 3e-6)
    deviance(0 * expected)
    assert np.isfinite(expected).all()
    assert_allclose(score.gradient, expected, rtol=1e-6, atol=1e-5)
