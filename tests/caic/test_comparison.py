"""Ranking models, and refusing those that cannot be compared."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import simulate

import mixedcaic as mc

DATA = simulate()


def test_the_papers_sleepstudy_models_are_ranked_best_first():
    data = mc.load_dataset("sleepstudy")
    rights = ["Days + (Days|Subject)", "Days", "Days + (Days||Subject)", "Days + (1|Subject)"]
    models = [mc.fit_lmer(f"Reaction ~ {right}", data) for right in rights]
    table = mc.compare(*models)
    assert list(table) == ["formula", "loglik", "df", "caic", "delta", "weight", "reduced"]
    assert list(table.index) == [2, 0, 3, 1]
    assert_allclose(table.caic, [1710.426, 1711.618, 1767.118, 1906.293], atol=1e-3)
    assert_allclose(table.delta, [0, 1.192, 56.692, 195.867], atol=2e-3)
    assert_allclose(table.weight, [0.6447, 0.3553, 0, 0], atol=1e-4)
    assert table.equals(mc.compare(models))


def test_names_reductions_and_options_are_kept():
    data = mc.load_dataset("Dyestuff2")
    models = {
        "mixed": mc.fit_lmer("Yield ~ (1|Batch)", data),
        "plain": mc.fit_lmer("Yield ~ 1", data),
    }
    assert mc.compare(models).reduced.to_dict() == {"mixed": True, "plain": False}
    model = mc.fit_lmer("y ~ (1|a)", DATA)
    table = mc.compare(model, method="bootstrap", n_boot=10, seed=1)
    assert table.df_se[0] == model.caic("bootstrap", n_boot=10, seed=1).df_se


@pytest.mark.parametrize(
    "other",
    [
        lambda: mc.fit_lmer("y ~ z", DATA[::-1]),
        lambda: mc.fit_lmer("y ~ z", DATA.rename(index="row{}".format)),
        lambda: mc.fit_lmer("copy ~ z", DATA.assign(copy=DATA.y), weights="w", reml=False),
    ],
    ids=["reordered", "relabelled", "renamed and weighted"],
)
def test_the_same_observations_in_another_guise_are_accepted(other):
    assert len(mc.compare(mc.fit_lmer("y ~ x + (1|a)", DATA), other())) == 2


@pytest.mark.parametrize(
    ("first", "other", "message"),
    [
        (("y", DATA, "gaussian"), ("y", DATA[1:], "gaussian"), "different rows, 150 and 149"),
        (("y", DATA[:-1], "gaussian"), ("y", DATA[1:], "gaussian"), "different rows, though"),
        (("w", DATA, "gaussian"), ("log(w)", DATA, "gaussian"), r"responses, w and log\(w\)"),
        (("y", DATA, "gaussian"), ("y", DATA.assign(y=DATA.w), "gaussian"), "different values"),
        (("count", DATA, "gaussian"), ("count", DATA, "poisson"), "one is discrete"),
    ],
)
def test_other_observations_are_refused_with_the_reason(first, other, message):
    models = [mc.fit_glmer(f"{y} ~ x", data, family=family) for y, data, family in (first, other)]
    with pytest.raises(mc.DataError, match=f"models 0 and 1 cannot be compared: .*{message}"):
        mc.compare(*models)


def test_different_rows_with_equal_responses_are_refused():
    """Each model loses one of two neighbouring zeros, so the responses left are the same."""
    gaps = [DATA.x.mask(DATA.index == row) for row in (0, 1)]
    data = DATA.assign(binary=DATA.binary.mask(DATA.index < 2, 0), p=gaps[0], q=gaps[1])
    with pytest.warns(mc.DroppedRowsWarning):
        models = [mc.fit_glmer(f"binary ~ {x}", data, family="binomial") for x in "pq"]
    with pytest.raises(mc.DataError, match="different rows"):
        mc.compare(*models)


def test_counts_with_different_weights_are_refused():
    with pytest.raises(mc.DataError, match="weights differ"):
        mc.compare([mc.fit_glmer("count ~ x", DATA, weights=w) for w in (None, "trials")])


def test_only_models_are_compared():
    with pytest.raises(TypeError, match="model 1 must be a fitted model"):
        mc.compare(mc.fit_lmer("y ~ x", DATA), np.pi)
    with pytest.raises(mc.OptionError, match="no models"):
        mc.compare()


@pytest.mark.parametrize(("family", "weights"), [("gamma", None), ("gaussian", "trials")])
def test_repeated_gamma_rows_are_not_compared_with_single_ones(family, weights):
    repeated = mc.fit_glmer("w ~ x", DATA, family="gamma", weights="trials")
    with pytest.raises(mc.DataError, match="weights differ"):
        mc.compare(repeated, mc.fit_glmer("w ~ x", DATA, family=family, weights=weights))
