"""The diagnostics against residuals and a hat matrix written out here."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import xlogy
from scipy.stats import norm

import mixedcaic as mc
from mixedcaic.plots import plot_residuals


def points(ax):
    return np.asarray(ax.collections[0].get_offsets()).T


def test_a_linear_mixed_model(sleep, slopes):
    fitted, qq, scale, leverage = plot_residuals(slopes).axes
    C = np.hstack([slopes.X, (slopes.Z @ slopes.Lambda).toarray()])
    H = C @ np.linalg.solve(C.T @ C + np.diag([0, 0, *[1] * 36]), C.T)
    mean = H @ sleep.Reaction
    scaled = (sleep.Reaction - mean) / slopes.sigma
    assert_allclose(points(fitted), [mean, scaled], atol=1e-7)
    assert_allclose(points(scale), [mean, np.sqrt(abs(scaled))], atol=1e-7)
    assert_allclose(points(leverage), [H.diagonal(), scaled], atol=1e-7)
    assert_allclose(points(qq), [norm.ppf(np.arange(0.5, 180) / 180), np.sort(scaled)], atol=1e-7)
    bins = np.argsort(mean).reshape(12, 15)
    trend = [mean[bins].mean(axis=1), scaled.to_numpy()[bins].mean(axis=1)]
    assert_allclose(fitted.lines[0].get_data(), trend, atol=1e-7)


def test_counts_with_unused_rows():
    data = mc.load_dataset("epil")
    weights = 1.0 * (data.index % 10 > 0)
    model = mc.fit_glmer("y ~ lbase + (1 | subject)", data, family="poisson", weights=weights)
    fitted, qq, _, _ = plot_residuals(model).axes
    y, mu = data.y[weights > 0], model.fitted[weights > 0]
    assert_allclose(points(fitted), [np.log(mu), (y - mu) / np.sqrt(mu)])
    deviance = np.sign(y - mu) * np.sqrt(2 * (xlogy(y, y / mu) - y + mu))
    assert_allclose(points(qq)[1], np.sort(deviance), atol=1e-7)
    assert fitted.get_xlabel() == "Linear predictor (log)"


def test_equal_fitted_values_share_a_bin(sleep):
    (ax,) = plot_residuals(mc.fit_lmer("Reaction ~ 1", sleep), "fitted").axes
    assert_allclose(ax.lines[0].get_xydata(), [[sleep.Reaction.mean(), 0]], atol=1e-9)


def test_axes_hold_one_kind(slopes):
    figure = plt.figure()
    ax = figure.subfigures(1, 2)[0].add_subplot()
    assert plot_residuals(slopes, "qq", ax=ax) is figure
    with pytest.raises(mc.OptionError, match="name a kind"):
        plot_residuals(slopes, ax=ax)
    with pytest.raises(mc.OptionError, match="kind must be one of"):
        plot_residuals(slopes, "QQ")
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        plot_residuals(slopes, "qq", ax=figure)


def test_the_autocorrelation_is_by_lag_within_groups_in_any_order(sleep):
    data = sleep.sample(150, random_state=0)
    model = mc.fit_lmer("Reaction ~ Days", data, correlation="ar1(Days | Subject)")
    table = data.assign(z=model.residuals("normalised")).pivot_table(
        "z", "Subject", "Days", observed=True
    )
    one, other = (table.to_numpy()[:, part] for part in (slice(2, None), slice(-2)))
    expected = np.nansum(one * other) / np.nansum(one**2 + other**2) * 2
    lags, values = plot_residuals(model).axes[4].lines[0].get_data()
    assert lags.tolist() == [*range(1, 10)]
    assert values[1] == pytest.approx(expected)


def test_the_band_of_the_autocorrelation_allows_for_the_means_that_a_fit_takes_out(sleep):
    """Residuals around a mean of ten have the correlation -1/9."""
    model = mc.fit_lmer("Reaction ~ Days + Subject", sleep)
    (ax,) = plot_residuals(model, "acf", along="Days | Subject").axes
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert (y[x == 1].min() + y[x == 1].max()) / 2 == pytest.approx(-1 / 9, abs=0.025)


def test_a_binary_response_has_binned_means_that_fill_the_axis():
    data = mc.load_dataset("bacteria")
    model = mc.fit_glmer("y ~ week", data, family="binomial")
    (ax,) = plot_residuals(model, "fitted").axes
    mu = model.fitted
    means = (((data.y == "y") - mu) / np.sqrt(mu * (1 - mu))).groupby(-data.week).mean()
    assert_allclose(ax.lines[0].get_ydata(), means)
    assert np.abs(ax.get_ylim()).max() < 0.5


def test_the_simulated_panels_show_the_checks():
    model = mc.fit_glmer("y ~ lbase + (1 | subject)", mc.load_dataset("epil"), family="poisson")
    (ax,) = plot_residuals(model, "quantile", seed=1).axes
    assert_allclose(points(ax)[1], np.sort(mc.quantile_residuals(model, seed=1)))
    for kind, observed in mc.check_counts(model, nsim=40).observed.items():
        (ax,) = plot_residuals(model, kind, seed=1).axes
        assert ax.lines[0].get_xdata()[0] == observed
        assert sum(bar.get_height() for bar in ax.patches) == 500
