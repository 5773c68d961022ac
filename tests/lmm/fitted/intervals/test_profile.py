"""Profile intervals, against R, against theory, and against a dense profile."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dense_profile import DenseProfile
from intervals import RECORDED, error_in_widths, frame, having, intervals, recorded_model
from scipy import optimize, stats

import mixedcaic as mc
from lmm.errors import collected
from lmm.fitted.intervals.ends import Profile, Sample, find_end

CUTOFF = stats.chi2.ppf(0.95, 1)

# The ends are solved for to 2e-6 in the root deviance, which is 8e-6 in the deviance.
DEVIANCE_TOLERANCE = 2e-5

# The rows on which lme4's recorded profile is missing or wrong. Dense profiles settle each of them.
LME4_FAILS = {
    "singular": ["sigma"],
    "weighted": ["(Intercept)", "Days"],
    "three": [
        "cor_I(age^2).(Intercept)|Subject",
        "sd_age|Subject",
        "cor_I(age^2).age|Subject",
        "sd_I(age^2)|Subject",
        "sigma",
    ],
}


@pytest.mark.parametrize("name", having("profile"))
def test_agrees_with_lme4(name):
    found, expected = intervals(recorded_model(name)), RECORDED[name]["profile"]
    assert list(found.index) == expected["names"]
    sound = ~found.index.isin(LME4_FAILS.get(name, []))
    assert error_in_widths(found[sound], np.array(expected["ends"], object)[sound]).max() < 1e-4


def test_sigma_of_a_singular_fit_lies_on_a_dense_profile():
    model, data = recorded_model("singular"), frame("Dyestuff2")
    dense = DenseProfile(data["Yield"], model.X, model.X, data["Batch"])
    assert_on_the_dense_profile(model, dense, [model.sigma], intervals(model, "random"))


@pytest.mark.parametrize("column", [0, 1])
def test_fixed_effects_with_weights_and_an_offset_lie_on_a_dense_profile(column):
    model, data = recorded_model("weighted"), frame("sleepstudy")

    def least(y, X):
        dense = DenseProfile(y - data["o"], X, model.X[:, :1], data["Subject"], weights=data["w"])
        return dense.least([35.0], [40.0])

    x, other = model.X[:, column], model.X[:, [1 - column]]
    for end in intervals(model, "fixed").iloc[column]:
        rise = least(data["Reaction"] - end * x, other) - least(data["Reaction"], model.X)
        assert rise == pytest.approx(CUTOFF, abs=DEVIANCE_TOLERANCE)


@pytest.mark.parametrize("name", having("solved"))
def test_agrees_with_ends_solved_on_glmmtmb(name):
    assert error_in_widths(intervals(recorded_model(name)), RECORDED[name]["solved"]).max() < 1e-5


def test_the_dispersion_is_named_for_what_it_is():
    assert intervals(recorded_model("gamma"), "random").index[-1] == "sigma"
    assert intervals(recorded_model("negative_binomial"), "random").index[-1] == "dispersion"


@pytest.mark.parametrize("level", [0.1, 0.95, 0.9999])
def test_a_linear_model_has_closed_forms(level):
    model, cutoff = recorded_model("lm"), stats.chi2.ppf(level, 1)
    found, n = intervals(model, level=level), model.nobs
    half = np.sqrt(np.diag(model.vcov) * (n - 2) * np.expm1(cutoff / n))
    expected = np.c_[model.fixef - half, model.fixef + half]
    assert error_in_widths(found.iloc[1:], expected).max() < 1e-5
    ratio = (n - 2) * model.sigma**2 / n / found.loc["sigma"].to_numpy() ** 2
    assert n * (ratio - 1 - np.log(ratio)) == pytest.approx(cutoff, abs=DEVIANCE_TOLERANCE)


def assert_on_the_dense_profile(model, dense, rest, found):
    """At each end the deviance is the cutoff, or less where the end is a bound."""
    k = dense.Z.shape[2]
    sd = model.varcorr["sdcor"].to_numpy()[:k] + 0.1 * model.sigma
    least = dense.least(sd, rest)
    held = [e for a in range(k) for e in [(a,), *((a, b) for b in range(a + 1, k))]]
    held += [()] * len(rest)
    for row, (effects, ends) in enumerate(zip(held, found.to_numpy(), strict=False)):
        for end in ends:
            value = end if effects else (row - k * (k + 1) // 2, end)
            excess = dense.least(sd, rest, effects=effects, held=value) - least - CUTOFF
            assert excess < 0 if end in (-1, 0, 1) else abs(excess) < DEVIANCE_TOLERANCE


@pytest.mark.parametrize(
    ("name", "response", "effects", "group", "weights", "bounds"),
    [
        ("sleepstudy", "Reaction", "Days", "Subject", "w", 0),
        ("Orthodont", "distance", "age", "Subject", None, 3),
        ("Early", "cog", "age", "id", None, 3),
        ("Oxboys", "height", "age + I(age^2)", "Subject", None, 0),
    ],
    ids=["weights", "bounds", "singular", "three"],
)
def test_covariances_lie_on_a_dense_profile(name, response, effects, group, weights, bounds):
    data = frame(name)
    model = mc.fit_lmer(f"{response} ~ {effects} + ({effects}|{group})", data, weights=weights)
    dense = DenseProfile(data[response], model.X, model.X, data[group], weights=data.get(weights))
    found = intervals(model, "random")
    assert found.isin([-1, 0, 1]).to_numpy().sum() == bounds
    assert_on_the_dense_profile(model, dense, [model.sigma], found)


def test_a_glmm_with_slopes_lies_on_a_dense_profile():
    data = frame("epil")
    model = mc.fit_glmer("y ~ period + (period|subject)", data)
    dense = DenseProfile(data["y"], model.X, model.X, data["subject"], poisson=True)
    assert_on_the_dense_profile(model, dense, model.fixef.to_numpy(), intervals(model))


def test_an_uncentred_covariate():
    data = frame("sleepstudy").eval("Days = Days + 2000")
    found = intervals(mc.fit_lmer("Reaction ~ Days + (Days|Subject)", data))
    same = ["sd_Days|Subject", "sigma", "Days"]
    assert error_in_widths(found.loc[same], intervals(recorded_model("slopes"), same)).max() < 1e-5
    assert -1 < found.iloc[1, 0] < found.iloc[1, 1] < -0.9999


def test_units_and_a_large_mean_change_nothing():
    data = frame("sleepstudy").eval("Reaction = Reaction * 1e-6 + 100").eval("Days = Days * 1e5")
    found = intervals(mc.fit_lmer("Reaction ~ Days + (Days|Subject)", data))
    found.loc["(Intercept)"] -= 100
    found = found.mul([1e6, 1, 1e11, 1e6, 1e6, 1e11], axis=0)
    assert error_in_widths(found, intervals(recorded_model("slopes"))).max() < 1e-5


def test_a_smooth_lies_on_a_dense_profile():
    data = frame("guWahbaData").head(80)
    model = mc.fit_lmer("y ~ s(x2)", data, reml=False)
    dense, Z = DenseProfile(data["y"], model.X, model.X[:, :1], [0] * 80), model.Z.toarray()
    sd = model.varcorr["sdcor"].iloc[0]
    least = dense.gaussian(sd * Z[None], model.sigma)
    sigmas = model.sigma * np.linspace(0.95, 1.15, 201)
    for end in intervals(model).loc["sd_(Smooth)|s(x2)"]:
        lowest = min(dense.gaussian(end * Z[None], sigma) for sigma in sigmas)
        assert lowest - least == pytest.approx(CUTOFF, abs=1e-4)  # the grid's spacing


def test_threads_change_nothing():
    model = recorded_model("cbpp")
    assert intervals(model).equals(intervals(model, n_jobs=3))


def test_a_lower_deviance_is_reported():
    model = recorded_model("cbpp")
    worse = replace(model._fit, criterion=model.criterion + 5)
    with pytest.warns(mc.ConvergenceWarning, match="period2 found a deviance .* below"):
        intervals(mc.MixedModel(worse), "period2")


def test_separation_gives_an_infinite_end():
    data = pd.DataFrame({"x": [0] * 10 + [1] * 5, "y": [0, 1] * 5 + [1] * 5})
    with collected() as notices:
        found = intervals(mc.fit_glmer("y ~ x", data, family="binomial"), "x")
    assert found.loc["x", "upper"] == np.inf
    assert "the fit did not converge" in str(notices[1])
    assert "upper end for x is given as inf" in str(notices[2])


@pytest.mark.parametrize("zeros", [5, 20], ids=["estimate infinite", "estimate finite"])
def test_counts_without_overdispersion_have_no_upper_end(zeros):
    data = pd.DataFrame({"y": np.repeat(np.arange(7), [zeros, 26, 25, 17, 10, 5, 2])})
    model = mc.fit_glmer("y ~ 1", data, family="negative_binomial")
    with pytest.warns(mc.ConvergenceWarning, match="upper end for dispersion is given as inf"):
        lower, upper = intervals(model).loc["dispersion"]
    assert 0 < lower < upper == np.inf


class Parabola(Profile):
    """A profile whose searches fail beyond `reach`, or overstate it unless they restart."""

    origin, step, limits = Sample(0.0, 0.0, None), 0.1, (-100.0, 100.0)

    def __init__(self, reach=np.inf, trap=np.inf):
        self.reach, self.trap = reach, trap

    def follow(self, position, neighbour):
        if position > self.reach:
            return Sample(position, np.inf, None, "it overflows")
        return Sample(position, position**2 + 9 * (position > self.trap), None)

    def restarts(self, sample):
        return [Parabola(self.reach).follow(sample.position, sample)]

    def value(self, position):
        return position


def test_an_end_out_of_reach_is_nan_with_the_reason():
    end = find_end(Parabola(reach=1.5), 1, 2.0)
    assert np.isnan(end.value)
    assert end.caveat == "is NaN: it lies beyond 1.5, but it overflows"


def test_a_jump_to_a_local_minimum_is_not_an_end():
    assert find_end(Parabola(trap=1.0), 1, 2.0).value == pytest.approx(2.0, abs=1e-5)


def test_a_term_of_rank_one_is_profiled_within_its_rank():
    data = mc.load_dataset("sleepstudy")
    model = mc.fit_lmer("Reaction ~ Days + rr(Days | Subject, d = 1)", data, reml=False)
    table = model.confint("random")
    assert list(table.index) == ["sd_(Intercept)|Subject", "sd_Days|Subject", "sigma"]
    X, y = model.X[:10], data.Reaction.to_numpy().reshape(18, 10)

    def deviance(others, intercept):
        loadings = X @ [intercept, others[0]]
        V = np.outer(loadings, loadings) + others[1] ** 2 * np.eye(10)
        return -2 * stats.multivariate_normal(X @ model.fixef, V).logpdf(y).sum()

    for end in table.iloc[0]:
        least = optimize.minimize(deviance, [5.0, 28.0], (end,)).fun
        assert least - model.criterion == pytest.approx(CUTOFF, abs=DEVIANCE_TOLERANCE)
