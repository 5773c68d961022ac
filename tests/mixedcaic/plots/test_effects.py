"""The plot of marginal means, and the other plots of a model with structural zeros."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixedcaic as mc

COUNTS = mc.load_dataset("Salamanders")


@pytest.fixture(scope="module")
def model():
    formula = "count ~ spp + mined * cover + (1|site)"
    yield mc.fit_glmer(formula, COUNTS, family="poisson", ziformula="~ DOP")
    plt.close("all")


def test_a_covariate_gets_a_curve_for_each_level(model):
    (ax,) = mc.plot_effects(model, "cover", "mined", at={"spp": "GP"}).axes
    for line, level in zip(ax.lines, ["yes", "no"], strict=True):
        x, y = map(np.asarray, line.get_data())
        new = {"cover": x, "mined": [level] * x.size, "spp": ["GP"] * x.size}
        assert_allclose(y, model.predict(new, type="conditional", re_form=False))
    assert (x.min(), x.max()) == (COUNTS.cover.min(), COUNTS.cover.max())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["yes", "no"]


def test_a_factor_gets_points_and_bars(model):
    (ax,) = mc.plot_effects(model, "spp", type="link").axes
    table = mc.marginal_means(model, "spp").table
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], table[["lower", "upper"]])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == table.spp.tolist()
    assert ax.get_ylabel() == "count (log scale)"


def test_the_groups_plot_holds_the_zero_parts_covariates(model):
    assert "DOP" in mc.plot_groups(model, "cover", levels=["R-1"]).get_suptitle()
    assert len(mc.plot_residuals(model, along="sample | site:spp").axes) == 5
