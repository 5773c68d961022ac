"""The path of a search against the cAICs of the paper and of cAIC4."""

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import mixedcaic as mc
from mixedcaic.plots import plot_search


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_the_backward_search_on_pastes():
    start = mc.fit_lmer("strength ~ (1 | sample) + (1 | batch)", mc.load_dataset("Pastes"))
    figure, ax = plt.subplots()
    assert plot_search(mc.step_caic(start), ax=ax) is figure
    best = 178.1981
    assert_allclose(ax.lines[0].get_xydata(), [[178.2809 - best, 0], [0, 1]], atol=1e-3)
    others = [[301.3100 - best, 1], [314.2643 - best, 2]]
    assert_allclose(ax.collections[0].get_offsets(), others, atol=1e-3)
    assert names(ax) == ["start", "1. drop (1 | batch)", "2. no better model backward"]
    assert ax.get_xlim()[1] > 314.2643 - best


def test_a_search_with_no_candidates(sleep):
    (ax,) = plot_search(mc.step_caic(mc.fit_lmer("Reaction ~ 1", sleep))).axes
    assert names(ax) == ["start"]
    ax.figure.canvas.draw()


def test_failed_candidates_are_counted(sleep):
    start = mc.fit_lmer("Reaction ~ Days", sleep.assign(row=range(180)))
    result = mc.step_caic(start, direction="forward", group_candidates=["row", "Subject"])
    assert names(plot_search(result).axes[0])[1] == "1. add (1 | Subject) (1 failed)"


def test_a_model_is_not_a_search(slopes):
    with pytest.raises(TypeError, match="result of step_caic"):
        plot_search(slopes)
