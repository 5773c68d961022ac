"""Plots of tensor products and of smooths with groups, against gamm4's values and the model's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from tensors import DATA, NEWDATA, RECORDED, fitted

import mixedcaic as mc


def test_a_line_for_each_level():
    (ax,) = mc.plot_smooth(fitted("fs_cr"), "s(x,g)").axes
    assert (ax.get_xlabel(), ax.get_title()[-9:]) == ("x", "12 groups")
    expected = RECORDED["fs_cr"]["smooths"]["s(x,g)"]["fit"]
    for row in range(2, 9):  # those within the data
        line = ax.lines[int(NEWDATA.g[row][1:]) - 1]
        assert CubicSpline(*line.get_data())(NEWDATA.x[row]) == pytest.approx(
            expected[row], abs=1e-4
        )


def test_only_some_of_many_levels_are_drawn():
    model = mc.fit_lmer("curves ~ s(x, factor(round(100 * u)), bs = 're')", DATA)
    assert "60 of" in mc.plot_smooth(model).axes[0].get_title()


def test_effects_against_normal_quantiles():
    (ax,) = mc.plot_smooth(fitted("re"), "s(g)").axes
    effects = np.sort(fitted("re").ranef["s(g)"]["(Intercept)"])
    assert_allclose(ax.collections[0].get_offsets()[:, 1], effects)


def test_a_tensor_product_is_a_surface():
    ax, _ = mc.plot_smooth(fitted("t2")).axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")


def test_the_panels_of_groups_have_their_own_curves():
    model = fitted("fs_first_order")
    ax = mc.plot_groups(model, "x", levels=["g03"]).axes[0]
    drawn = {line.get_label(): line.get_data() for line in ax.lines}
    new = {"x": drawn["group"][0], "g": ["g03"] * len(drawn["group"][0])}
    assert_allclose(drawn["group"][1], model.predict(new))
    assert_allclose(drawn["population"][1], model.predict(new, re_form=False))
    with pytest.raises(mc.OptionError, match="which plot_smooth draws"):
        mc.plot_ranef(model)
