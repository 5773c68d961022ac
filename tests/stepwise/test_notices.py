"""A search says when it leaves out what its caller may have wanted."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixedcaic as mc
from lmm.design import build_design
from stepwise import notices, step_caic
from stepwise.between import between_groups_p, find_absorber


def trial(seed=1, groups=12, effect=2.0):
    """A balanced trial: three arms between groups, and six times within each."""
    rng = np.random.default_rng(seed)
    g, time = np.divmod(np.arange(6 * groups), 6)
    level = effect * (g % 3) + rng.normal(size=groups)[g]
    data = pd.DataFrame({"g": g, "time": time, "arm": np.array(["a", "b", "c"])[g % 3]})
    return data.assign(
        y=level + rng.normal(0, 0.2, g.size),
        growth=level * time + rng.normal(size=groups)[g] + rng.normal(0, 0.2, g.size),
        count=rng.poisson(np.exp(2 + level / 2)),
        x=rng.normal(size=g.size),
        site=g // 3,
    )


def with_gaps(effect=2.0):
    """An unbalanced trial, in which the cAIC is lower without the arms whatever their effect."""
    return trial(12, effect=effect).query("x > -0.3")


def p_between_arms(by_group):
    return stats.f_oneway(*(by_group[arm::3] for arm in range(3))).pvalue


def p_value(model, formula, data):
    design = build_design(formula, data)
    absorber = find_absorber(model._fit.problem.design, design)
    return between_groups_p(model._fit.problem, design, absorber)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("intercept", ["1", "0"])
def test_the_test_is_the_anova_of_the_group_means(reml, intercept):
    data = trial()
    means = data.groupby("g").y.mean().to_numpy()
    if intercept == "1":
        expected = p_between_arms(means)
    else:
        arms = means.reshape(-1, 3)
        F = 4 * np.mean(arms.mean(axis=0) ** 2) / arms.var(axis=0, ddof=1).mean()
        expected = stats.f.sf(F, 3, 9)
    model = mc.fit_lmer(f"y ~ {intercept} + (1 | g)", data, reml=reml)
    found = p_value(model, f"y ~ {intercept} + arm + (1 | g)", data)
    assert found == pytest.approx(expected, rel=1e-4)


def test_the_test_of_slopes_is_no_bolder_than_their_anova():
    data = trial()
    slopes = np.polyfit(np.arange(6), data.growth.to_numpy().reshape(-1, 6).T, 1)[0]
    model = mc.fit_lmer("growth ~ arm + time + (time | g)", data)
    found = p_value(model, "growth ~ arm * time + (time | g)", data)
    assert p_between_arms(slopes) <= found < 0.01


def test_the_test_of_counts_keeps_its_level_with_few_groups():
    found = []
    for seed in range(200):
        data = trial(seed, groups=6, effect=0)
        model = mc.fit_glmer("count ~ (1 | g)", data)
        found.append(p_value(model, "count ~ arm + (1 | g)", data))
    assert np.sum(np.array(found) < 0.05) <= stats.binom.ppf(0.99, 200, 0.05)


@pytest.mark.parametrize(
    ("base", "term", "group"),
    [
        ("(1 | g)", "arm", "g"),
        ("(1 | g)", "x", None),
        ("(1 | site)", "arm", None),
        ("(1 | g) + (1 | site)", "I(site^2)", "site"),
        ("(0 + time | g)", "arm", None),
        ("arm + time + (1 | g)", "arm:time", None),
        ("arm + time + (time || g)", "arm:time", "g"),
        ("x + (0 + factor(time > 2) | g)", "arm", "g"),
        ("s(x)", "arm", None),
    ],
)
def test_what_random_effects_can_absorb(base, term, group):
    designs = (build_design(f"y ~ {right}", trial()) for right in (base, f"{base} + {term}"))
    absorber = find_absorber(*designs)
    assert (absorber and absorber.group) == group


def test_a_dropped_term_is_named_and_the_cure_works():
    start = mc.fit_lmer("y ~ arm + (1 | g)", with_gaps())
    message = r"left out arm .*p = 0\.00\d+.*effects of g .*keep='arm'"
    with pytest.warns(mc.SelectionWarning, match=message):
        assert step_caic(start).model.formula == "y ~ (1 | g)"
    assert step_caic(start, keep="arm").model is start
    assert step_caic(start, select_fixed=False).model is start


def test_a_declined_term_is_named_unless_the_search_was_cut_short():
    start = mc.fit_lmer("y ~ 1", with_gaps())
    options = {"direction": "forward", "group_candidates": "g", "fixed_candidates": "arm"}
    with pytest.warns(mc.SelectionWarning, match="left out arm"):
        step_caic(start, **options)
    assert step_caic(start, max_steps=1, **options).model.formula == "y ~ (1 | g)"


def test_a_term_without_effect_leaves_in_silence():
    start = mc.fit_lmer("y ~ arm + (1 | g)", with_gaps(effect=0))
    assert step_caic(start).model.formula == "y ~ (1 | g)"


def test_a_test_that_fails_costs_no_result(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(notices, "between_groups_p", fail)
    assert step_caic(mc.fit_lmer("y ~ arm + (1 | g)", with_gaps())).model.formula == "y ~ (1 | g)"


@pytest.mark.parametrize("option", ["group_candidates", "slope_candidates", "fixed_candidates"])
def test_a_backward_search_says_that_it_tries_no_candidates(option):
    with pytest.warns(mc.SelectionWarning, match=f"never tries the {option}; use direction="):
        step_caic(mc.fit_lmer("y ~ (1 | g)", trial()), **{option: "time"})
