"""Adaptive Gauss-Hermite quadrature, against glmer and numerical integration."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from records import read_record
from scipy import special, stats

import mixedcaic as mc
from benchmarks.accuracy.local_problems import Simulated

RECORDED = read_record("parts")["quadrature"]
TOENAIL = "outcome ~ treatment * time + (1|patientID)"


@pytest.mark.parametrize("name", RECORDED)
def test_the_fit_equals_glmers(name):
    r = RECORDED[name]
    model = mc.fit_glmer(r["formula"], mc.load_dataset(r["data"]), **r["options"])
    assert model.converged
    assert model.loglik == pytest.approx(r["loglik"], abs=1e-6)
    assert_allclose((model.fixef - r["estimate"]) / r["se"], 0, atol=1e-4)
    assert_allclose(np.sqrt(np.diag(model.vcov)), r["se"], rtol=1e-4)
    assert model.theta == pytest.approx([r["deviation"]], rel=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        Simulated("binomial", "one", 300, 2),
        Simulated("poisson", "one", 200, 2, intercept=1.5, zeros=-1, seed=0),
        Simulated("truncated_nbinom1", "one", 200, 4, intercept=2, zeros=0, dispersed=True),
        Simulated("beta", "one", 120, 3, shape=8),
        Simulated("gamma", "one", 120, 2, shape=1),
    ],
    ids=lambda problem: problem.family,
)
def test_the_likelihood_is_the_integral(problem):
    model, data, u = problem._replace(nagq=100).fit(), problem.data(), np.linspace(-8, 8, 1601)
    eta = model.predict(re_form=False).to_numpy() + model.theta * u[:, None]
    each = problem.law_of(model)._replace(eta=eta).log_density(data.y.to_numpy())
    by_level = each @ np.eye(data.g.max() + 1)[data.g] + stats.norm.logpdf(u)[:, None]
    integral = special.logsumexp(by_level, axis=0, b=u[1] - u[0]).sum()
    assert model.converged
    assert model.loglik == pytest.approx(integral, abs=1e-5)


def test_a_variance_of_zero_is_found_and_gives_the_glm():
    data = Simulated("poisson", "one", 200, 5).data()
    data["y"] = data.index // 40 + (data.x > 0)
    model = mc.fit_glmer("y ~ x + (1|g)", data, nagq=9)
    assert (model.converged, model.theta.item()) == (True, 0)
    assert model.caic().caic == pytest.approx(mc.fit_glmer("y ~ x", data).aic)


def test_a_random_slope_alone_is_scalar_too():
    data = Simulated("poisson", "slopes", 400, 100, intercept=3).data()
    laplace, nodes = (mc.fit_glmer("y ~ x + (0 + x|g)", data, nagq=k) for k in (1, 9))
    assert nodes.loglik == pytest.approx(laplace.loglik, abs=1e-3)


def test_laplace_gets_a_notice_where_it_is_poor_and_the_nodes_are_kept():
    with pytest.warns(mc.ApproximationWarning, match="6.5 trials each.*nagq=25"):
        laplace = mc.fit_glmer(TOENAIL, mc.load_dataset("toenail"), family="binomial")
    model = pickle.loads(pickle.dumps(laplace.update(nagq=25))).update(". ~ .")
    assert (laplace.nagq, model.nagq) == (1, 25)
    assert model.loglik == pytest.approx(RECORDED["toenail_25"]["loglik"])
    assert "Quadrature, nagq = 25" in str(model)


@pytest.mark.parametrize(
    ("right", "nagq", "message"),
    [
        ("(x|g)", 5, "single random term with one effect"),
        ("(1|g) + (1|f)", 5, "single random term"),
        ("s(t)", 5, "no smooth"),
        ("(1|g)", 0, "nagq"),
        ("(1|g)", 101, "at most 100"),
    ],
)
def test_what_has_no_quadrature_is_refused(right, nagq, message):
    with pytest.raises(mc.OptionError, match=message):
        mc.fit_glmer(f"y ~ {right}", Simulated("poisson", "one", 90, 6).data(), nagq=nagq)
