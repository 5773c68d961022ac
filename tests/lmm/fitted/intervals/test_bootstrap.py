"""Bootstrap intervals, against bootMer and against theory."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from intervals import RECORDED, frame, having, intervals, recorded_model
from scipy import stats

import mixedcaic as mc
from lmm.errors import collected

TAILS = np.array([0.05, 0.95])


def bootstrap(model, parm=None, **options):
    return intervals(model, parm, method="bootstrap", level=0.9, **options)


def assert_tails(shares, *replicates):
    """The ends cut off the right shares, to within 3.5 Monte Carlo standard errors."""
    error = np.sqrt(TAILS.prod() * sum(1 / count for count in replicates))
    assert np.abs(np.array(shares) - TAILS).max() < 3.5 * error


@pytest.mark.parametrize("name", having("bootstrap"))
def test_agrees_with_bootmer(name):
    expected = RECORDED[name]["bootstrap"]
    with collected():
        found = bootstrap(recorded_model(name), n_boot=2000).to_numpy()
    pairs = zip(found, expected["percentiles"], strict=True)
    shares = [np.interp(ends, values, np.linspace(0, 1, len(values))) for ends, values in pairs]
    assert_tails(shares, 2000, expected["replicates"])


def test_a_weighted_linear_model_has_its_known_distribution():
    model = recorded_model("lm")
    found, df = bootstrap(model, n_boot=2000), model.nobs - 2
    shares = [stats.chi2.cdf(df * (found.loc["sigma"] / model.sigma) ** 2, df)]
    for name, beta in model.fixef.items():
        shares.append(stats.norm.cdf(found.loc[name], beta, model.vcov.loc[name, name] ** 0.5))
    assert_tails(shares, 2000)


def test_a_smooth_keeps_its_curve():
    """Curves drawn afresh would be as often smoother than the fit as rougher, and vary far more."""
    model = mc.fit_lmer("y ~ s(x2) + (1|fac)", frame("guWahbaGrouped"))
    name = "sd_(Smooth)|s(x2)"
    drawn, profiled = bootstrap(model, name, n_boot=100), intervals(model, name, level=0.9)
    assert np.diff(drawn).item() < np.diff(profiled).item() / 2


def test_only_the_seed_matters():
    model = recorded_model("weighted")
    expected = bootstrap(model, n_boot=40)
    assert expected.equals(bootstrap(pickle.loads(pickle.dumps(model)), n_boot=40, n_jobs=3))
    with ThreadPoolExecutor(2) as executor:
        assert expected.equals(bootstrap(model, n_boot=40, executor=executor))
    assert not expected.equals(bootstrap(model, n_boot=40, seed=2))


def rare_events(count):
    data = pd.DataFrame({"x": np.repeat([0, 1], 30), "y": 0})
    data.loc[:14, "y"] = data.loc[60 - count :, "y"] = 1
    return mc.fit_glmer("y ~ x", data, family="binomial")


def test_failed_replicates_are_reported():
    with pytest.warns(mc.ConvergenceWarning, match=r"\d+ of 100 refits .* separate"):
        bootstrap(rare_events(3), n_boot=100)
    with pytest.raises(mc.ConvergenceError, match="not available"):
        bootstrap(rare_events(1), n_boot=40)


def test_too_few_replicates_are_reported():
    with pytest.warns(mc.MixedCaicWarning, match="too few .* above 19"):
        bootstrap(recorded_model("dyestuff"), n_boot=18)


def test_undefined_correlations_are_reported():
    model = mc.fit_lmer("Yield ~ o + (o|Batch)", frame("Dyestuff2"))
    with pytest.warns(mc.MixedCaicWarning, match=r"cor_o.* is undefined in \d+ of 60"):
        assert bootstrap(model, n_boot=60).notna().all(axis=None)
