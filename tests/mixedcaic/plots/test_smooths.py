"""Curves, bands and surfaces against penalised least squares written out here."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from gu_wahba import gu_wahba_extended
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import mixedcaic as mc
from mixedcaic.plots import plot_smooth

DATA = gu_wahba_extended()


def test_the_curve_and_its_band():
    model = mc.fit_lmer("y ~ s(x2)", DATA)
    (ax,) = plot_smooth(model, level=0.9).axes
    C = np.hstack([model.X, (model.Z @ model.Lambda).toarray()])
    S = np.linalg.inv(C.T @ C + np.diag(1.0 * (np.arange(C.shape[1]) >= 2)))
    fit = C[:, 1:] @ (S @ C.T @ DATA.y)[1:]
    reach = (
        1.644854 * model.sigma * np.sqrt(np.einsum("ij,jk,ik->i", C[:, 1:], S[1:, 1:], C[:, 1:]))
    )

    x, curve = ax.lines[0].get_data()
    band, rug = ax.collections
    outline = band.get_paths()[0].vertices
    upper = [outline[outline[:, 0] == at, 1].max() for at in x]
    lower = [outline[outline[:, 0] == at, 1].min() for at in x]
    for line, expected in (curve, fit), (upper, fit + reach), (lower, fit - reach):
        assert_allclose(CubicSpline(x, line)(DATA.x2), expected, atol=1e-4)
    assert_allclose(rug.get_offsets()[:, 0], np.sort(DATA.x2))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "s(x2)")


def test_each_level_has_a_panel_with_its_own_rug():
    figure = plot_smooth(mc.fit_lmer("varied ~ group + s(x3, by = group)", DATA))
    for ax, level in zip(figure.axes, "ABC", strict=True):
        assert ax.get_ylabel() == f"s(x3):group{level}"
        assert ax.get_ylim() == figure.axes[0].get_ylim()
        rug = ax.collections[1].get_offsets()[:, 0]
        assert_allclose(rug, np.sort(DATA.x3[DATA.group == level]))


def test_a_surface_lies_the_right_way_and_stops_at_the_data():
    data = DATA[DATA.u + DATA.v < 1].assign(y=lambda d: 10 * d.u + 0.01 * d.y)
    ax, _ = plot_smooth(mc.fit_lmer("y ~ s(u, v)", data)).axes
    contours = ax.collections[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("u", "v")
    for middle, path in zip(contours.layers, contours.get_paths(), strict=True):
        u, v = path.vertices.T
        half_step = np.diff(contours.levels)[0] / 2
        assert (abs(10 * (u - data.u.mean()) - middle) < half_step + 0.1).all()
        assert (u + v < 1.15).all()


def test_a_column_may_be_called_fit():
    (ax,) = plot_smooth(mc.fit_lmer("y ~ s(fit)", DATA.assign(fit=DATA.x2))).axes
    (same,) = plot_smooth(mc.fit_lmer("y ~ s(x2)", DATA)).axes
    assert_allclose(ax.lines[0].get_xydata(), same.lines[0].get_xydata())


def test_what_cannot_be_drawn_is_named():
    model = mc.fit_lmer("y ~ s(x3) + s(x0, x1, x2, k = 20)", DATA)
    assert plot_smooth(model).get_suptitle() == "Not drawn: s(x0,x1,x2)."
    with pytest.raises(mc.OptionError, match="one or two numeric columns"):
        plot_smooth(model, "s(x0,x1,x2)")


def test_axes_hold_one_smooth():
    model = mc.fit_lmer("y ~ s(x0) + s(x2)", DATA)
    figure, ax = plt.subplots()
    with pytest.raises(mc.OptionError, match="2 panels, but ax holds one; name a term"):
        plot_smooth(model, ax=ax)
    assert plot_smooth(model, "x2", ax=ax) is figure
    assert ax.get_ylabel() == "s(x2)"


def test_a_model_without_smooths_is_refused(slopes):
    with pytest.raises(mc.OptionError, match="has no smooth"):
        plot_smooth(slopes)
