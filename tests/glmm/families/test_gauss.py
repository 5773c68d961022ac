"""Gauss rules and Stirling's error against scipy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from glmm.families import find_family
from glmm.families.gauss import gauss_rules
from glmm.families.stirling import rising, stirling_error
from lmm.engine.family import Given


def rule(skewness, quadratic, size):
    nodes, chances = gauss_rules(np.zeros(1), np.ones(1), np.array([skewness]), quadratic, size)
    order = np.argsort(nodes[0])
    return nodes[0, order], chances[0, order]


@pytest.mark.parametrize("size", [2, 5, 21])
@pytest.mark.parametrize("shape", [0.3, 1.0, 40.0])
def test_the_gamma_rule_is_laguerres(shape, size):
    nodes, chances = rule(2 / np.sqrt(shape), 1 / shape, size)
    expected, weights = special.roots_genlaguerre(size, shape - 1)
    assert_allclose(shape + np.sqrt(shape) * nodes, expected, rtol=1e-10)
    assert_allclose(chances, weights / weights.sum(), atol=1e-13)


@pytest.mark.parametrize("mu", [1e-6, 0.3, 50.0])
def test_a_negative_binomial_rule_has_its_moments(mu):
    k = 1.5
    law, v = stats.nbinom(k, k / (k + mu)), np.arange(5000)
    nodes, chances = rule((1 + 2 * mu / k) / law.std(), 1 / k, 4)
    for power in range(2, 8):
        expected = law.pmf(v) @ (v - mu) ** power
        assert chances @ (law.std() * nodes) ** power == pytest.approx(expected, rel=1e-7)


def test_a_binomial_rule_ends_as_the_distribution():
    trials, p = 4, 0.2
    law = stats.binom(trials, p)
    nodes, chances = rule((1 - 2 * p) / law.std(), -1 / trials, 8)
    assert_allclose(law.mean() + law.std() * nodes[chances > 0], np.arange(5), atol=1e-12)
    assert_allclose(chances[chances > 0], law.pmf(np.arange(5)))


@pytest.mark.parametrize("shape", [0.1, 0.6, 7.9, 8.1])
@pytest.mark.parametrize("mu", [1e-4, 0.3, 40.0, 2000.0])
@pytest.mark.parametrize("each", [1.0, np.ones(1)], ids=["one dispersion", "one for each row"])
def test_skewed_responses_are_integrated_with_their_log(mu, shape, each):
    eta, v = np.log([mu]), np.arange(int(900 * mu + 50))
    rule = find_family("gamma", None).redraws(None, Given(eta, each * shape**-0.5), 20)
    assert rule.factors[0] @ rule.values[0] == pytest.approx(mu**2 / shape, rel=1e-6)
    of_log = stats.loggamma(shape, loc=-np.log(shape))  # a gamma's own density has a pole
    expected = integrate.quad(
        lambda s: np.expm1(s) * np.log(np.exp(s) + 1e-3) * of_log.pdf(s), -400, 8, points=[-20, 0]
    )[0]
    found = rule.factors[0] @ np.log(rule.values[0] + 1e-3 * mu)
    assert found == pytest.approx(mu * expected, rel=1e-4)
    rule = find_family("negative_binomial", None).redraws(None, Given(eta, each * shape), 20)
    factors = stats.nbinom.pmf(v, shape, shape / (shape + mu)) * (v - mu)
    for function, within in (np.positive, 1e-5), (np.log1p, 5e-3):
        expected = factors @ function(v)
        assert rule.factors[0] @ function(rule.values[0]) == pytest.approx(expected, rel=within)


def log_gamma(x, y=0.0):
    """log Gamma(x + y), and its derivatives in log x."""
    one, two, three = (x ** (n + 1) * special.polygamma(n, x + y) for n in range(3))
    return np.array([special.gammaln(x + y), one, one + two, one + 3 * two + three])


@pytest.mark.parametrize("x", [1e-5, 0.7, 9.99, 10.0, 300.0])
def test_stirlings_error(x):
    formula = x * np.log(x) + x * np.arange(-1, 3) - [np.log(x / (2 * np.pi)) / 2, 0.5, 0, 0]
    assert_allclose(stirling_error(x), log_gamma(x) - formula, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("y", [0.0, 1.0, 2.5, 12.0, 13.0, 4000.0])
@pytest.mark.parametrize("k", [0.02, 3.0, 500.0])
def test_the_rising_factorial(y, k):
    expected = log_gamma(k, y) - log_gamma(k) - [y * np.log(k), y, 0, 0]
    assert_allclose(rising(y, k), expected, atol=1e-10, rtol=0)
