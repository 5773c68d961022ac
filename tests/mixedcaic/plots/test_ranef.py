"""The caterpillars against the closed form of a balanced one-way model."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixedcaic as mc
from mixedcaic.plots import plot_ranef


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_modes_and_intervals():
    data = mc.load_dataset("Dyestuff")
    (ax,) = plot_ranef(mc.fit_lmer("Yield ~ (1 | Batch)", data)).axes
    between, within = 1764.05, 2451.25
    variance = 1 / (1 / between + 5 / within)
    means = data.groupby("Batch", observed=True).Yield.mean().sort_values()
    modes, reach = variance * 5 / within * (means - means.mean()), 1.959964 * np.sqrt(variance)
    bars, dots = ax.collections
    assert names(ax) == list(means.index)
    assert_allclose(dots.get_offsets(), np.column_stack([modes, ax.get_yticks()]), rtol=1e-5)
    ends = np.array(bars.get_segments())[:, :, 0]
    assert_allclose(ends, np.column_stack([modes - reach, modes + reach]), atol=1e-3)


def test_the_effects_of_a_factor_share_one_order(slopes):
    first, second = plot_ranef(slopes).axes
    ordered = slopes.ranef["Subject"].sort_values("(Intercept)")
    assert (first.get_title(), second.get_title()) == ("(Intercept)", "Days")
    assert names(first) == list(ordered.index)
    assert_allclose(second.collections[1].get_offsets()[:, 0], ordered.Days)


def test_many_levels_are_all_drawn_by_rank():
    data = mc.load_dataset("grouseticks")
    model = mc.fit_glmer("TICKS ~ YEAR + (1 | BROOD) + (1 | INDEX)", data, family="poisson")
    assert [len(ax.collections[1].get_offsets()) for ax in plot_ranef(model).axes] == [403, 118]
    (ax,) = plot_ranef(model, "BROOD").axes
    assert ax.get_ylabel() == "BROOD: rank among 118"


def test_axes_hold_one_effect(slopes):
    figure, ax = plt.subplots()
    with pytest.raises(mc.OptionError, match="name a group and an effect"):
        plot_ranef(slopes, ax=ax)
    assert plot_ranef(slopes, effect="Days", ax=ax) is figure
    assert names(ax) == list(slopes.ranef["Subject"].Days.sort_values().index)


@pytest.mark.parametrize("options", [{"group": "g"}, {"effect": "x"}, {"level": 95}])
def test_bad_options(slopes, options):
    with pytest.raises(mc.OptionError, match=f"{next(iter(options))} must be"):
        plot_ranef(slopes, **options)


def test_a_linear_model_is_refused(sleep):
    with pytest.raises(mc.OptionError, match="has no grouping factor"):
        plot_ranef(mc.fit_lmer("Reaction ~ Days", sleep))
