"""The panels hold each group's rows, and lines computed here from the estimates."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import mixedcaic as mc
from mixedcaic.plots import plot_groups


def drawn(ax):
    population, own = ax.lines
    return own.get_xdata(), own.get_ydata(), population.get_ydata()


def test_the_papers_figure(sleep, slopes):
    figure = plot_groups(slopes, "Days")
    assert [ax.get_title() for ax in figure.axes] == list(sleep.Subject.cat.categories)
    assert (figure.get_supxlabel(), figure.get_supylabel()) == ("Days", "Reaction")
    assert figure.get_suptitle() == ""
    for ax in figure.axes:
        rows = sleep[sleep.Subject == ax.get_title()]
        assert_allclose(ax.collections[0].get_offsets(), rows[["Days", "Reaction"]])
        x, own, population = drawn(ax)
        a, b = slopes.ranef["Subject"].loc[ax.get_title()]
        assert (x[0], x[-1]) == (0, 9)
        assert_allclose(population, 251.405105 + 10.467286 * x, atol=1e-4)
        assert_allclose(own, population + a + b * x)


def test_other_covariates_are_held_and_many_groups_are_thinned():
    data = mc.load_dataset("Contraception")
    model = mc.fit_glmer("use ~ age + urban + (1 | district)", data, family="binomial")
    figure = plot_groups(model, "age")
    assert len({ax.get_title() for ax in figure.axes}) == 36
    assert figure.get_suptitle() == (
        "Shown: 36 of the 60 levels of district. Held at a typical value in each panel: urban."
    )
    assert figure.get_supylabel() == "use = Y"
    for ax in figure.axes:
        rows, (intercept, age, urban) = data[data.district == ax.get_title()], model.fixef
        x, own, population = drawn(ax)
        eta = intercept + age * x + urban * ((rows.urban == "Y").mean() > 0.5)
        assert_allclose(population, expit(eta))
        assert_allclose(own, expit(eta + model.ranef["district"].loc[ax.get_title()].item()))


def test_a_factor_on_the_axis_and_proportions():
    data = mc.load_dataset("cbpp")
    formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
    model = mc.fit_glmer(formula, data, family="binomial")
    (ax,) = plot_groups(model, "period", levels=[1]).axes
    rows = data[data.herd == "1"]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "2", "3", "4"]
    assert_allclose(ax.collections[0].get_offsets()[:, 1], rows.incidence / rows["size"])
    assert_allclose(drawn(ax)[1], model.fitted[rows.index])


def test_outer_factors_count_and_inner_ones_do_not():
    model = mc.fit_lmer("yield ~ nitro + (1 | Block/Variety)", mc.load_dataset("Oats"))
    block = model.ranef["Block"].loc["I"].item()
    outer = plot_groups(model, "nitro", levels="I")
    assert "Random effects set to zero: Variety:Block." in outer.get_suptitle()
    _, own, population = drawn(outer.axes[0])
    assert_allclose(own - population, block)
    inner = plot_groups(model, "nitro", "Variety:Block", levels=["Victory:I"])
    _, own, population = drawn(inner.axes[0])
    assert_allclose(own - population, block + model.ranef["Variety:Block"].loc["Victory:I"].item())


def test_numbers_used_as_a_factor_are_not_interpolated(sleep):
    model = mc.fit_lmer("Reaction ~ factor(Days) + (1 | Subject)", sleep)
    x, own, _ = drawn(plot_groups(model, "Days", levels=[308.0]).axes[0])
    assert_allclose(x, range(10))
    assert_allclose(own, model.fitted[:10])


@pytest.mark.parametrize("form", ["formula", "column", "array"])
def test_an_offset_is_held_at_its_median(sleep, form):
    data = sleep.assign(o=np.arange(180.0) % 10)
    formula = "Reaction ~ Days + (1 | Subject)" + " + offset(o)" * (form == "formula")
    offset = {"formula": None, "column": "o", "array": data.o.to_numpy()}[form]
    model = mc.fit_lmer(formula, data, offset=offset)
    figure = plot_groups(model, "Days", levels=[309])
    x, _, population = drawn(figure.axes[0])
    assert_allclose(population, model.fixef.iloc[0] + model.fixef.Days * x + 4)
    assert "Held at a typical value" in figure.get_suptitle()


def test_unused_rows_are_not_drawn(sleep):
    data = sleep.assign(z=sleep.Days.where(sleep.index != 3)).set_axis([0] * 180)
    model = mc.fit_lmer(
        "Reaction ~ Days + (1 | Subject)", data, weights=1.0 * (sleep.Days > 0).values
    )
    figure = plot_groups(model, "z", levels=[308])
    assert_allclose(figure.axes[0].collections[0].get_offsets()[:, 0], [1, 2, 4, 5, 6, 7, 8, 9])
    assert "Rows left out for a missing z: 1." in figure.get_suptitle()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "Day"}, "did you mean 'Days'"),
        ({"x": "Reaction"}, "is the response"),
        ({"x": "Days", "group": "Days"}, "group must be one of 'Subject'"),
        ({"x": "Days", "levels": [1]}, "'Subject' has no level"),
        ({"x": "Days", "levels": []}, "from 1 to 100 groups"),
        ({"x": "Days", "levels": range(101)}, "from 1 to 100 groups"),
    ],
)
def test_refusals_leave_no_figure(slopes, options, message):
    with pytest.raises(mc.MixedCaicError, match=message):
        plot_groups(slopes, **options)
    assert not plt.get_fignums()
