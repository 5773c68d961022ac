"""Model averaging, against cAIC4's getWeights and against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from records import read_record
from samples import simulate

import mixedcaic as mc
from caic.simplex import minimise_on_simplex

SETS = read_record("averages")["sets"]
DATA = simulate()
RIGHTS = ["x + (1|a)", "z + (1|b)", "x + (x|a)", "x + z"]


@pytest.mark.parametrize("name", SETS)
def test_the_weights_are_no_worse_than_caic4s_by_its_own_objective(name):
    r = {key: np.array(value) for key, value in SETS[name].items()}

    def objective(w, df=r["df"]):
        penalty = 2 * r["sigma"][r["df"].argmax()] ** 2 * (w @ df)
        return np.sum((r["y"] - w @ r["fitted"]) ** 2) + penalty

    models = [mc.fit_lmer(str(formula), mc.load_dataset(name)) for formula in r["formulas"]]
    w = mc.model_average(models).weights.to_numpy()
    # cAIC4 rounds each df to two decimals first.
    assert objective(r["weights"], r["df"].round(2)) == pytest.approx(r["objective"], rel=1e-9)
    assert (w.sum(), w.min() >= 0) == (pytest.approx(1, abs=1e-12), True)
    assert objective(w) <= objective(r["weights"] / r["weights"].sum()) * (1 + 1e-12)

    smoothed = np.exp(-(r["caic"] - r["caic"].min()) / 2)
    assert_allclose(
        mc.model_average(models, "akaike").weights, smoothed / smoothed.sum(), atol=1e-5
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_programme_meets_its_optimality_conditions_even_when_singular(seed):
    rng = np.random.default_rng(seed)
    fits = rng.normal(size=(rng.integers(1, 30), rng.integers(1, 12))) * 10.0 ** rng.integers(-5, 5)
    fits = np.vstack([fits, fits[:2]])
    G = fits @ fits.T
    c = rng.normal(size=len(G)) * G.max() / 10
    w = minimise_on_simplex(G, c)
    slope = (G @ w + c) / G.max()
    assert (w.sum(), w.min() >= 0) == (pytest.approx(1), True)
    assert slope[w > 0].max() - slope.min() < 1e-10


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_effects_and_predictions_are_weighted_sums(response, family):
    models = [mc.fit_glmer(f"{response} ~ {right}", DATA, family=family) for right in RIGHTS]
    average = mc.model_average(models, "optimal" if family == "gaussian" else "akaike")
    w, beta, b = average.weights, average.fixef, average.ranef
    assert list(beta.index) == ["(Intercept)", "x", "z"]
    assert beta["z"] == pytest.approx(w[1] * models[1].fixef["z"] + w[3] * models[3].fixef["z"])
    assert_allclose(average.fitted, w @ [model.fitted for model in models])

    on_a, on_b = (
        b["a"].loc[DATA.a.astype(str)].to_numpy(),
        b["b"].loc[DATA.b.astype(str)].to_numpy(),
    )
    eta = beta.iloc[0] + on_a[:, 0] + on_b[:, 0] + (beta.x + on_a[:, 1]) * DATA.x + beta.z * DATA.z
    assert_allclose(average.predict(DATA), eta)
    assert "Average of 4 models" in str(average)
    assert average.summary()["weight"].equals(w)


def test_the_order_of_a_models_rows_does_not_matter():
    first = mc.fit_lmer("y ~ x + (1|a)", DATA)
    usual, shuffled = (
        mc.model_average({"a": first, "b": mc.fit_lmer("y ~ (1|b)", data)})
        for data in (DATA, DATA.sample(frac=1, random_state=1))
    )
    assert list(usual.weights.index) == ["a", "b"]
    assert_allclose(shuffled.fitted, usual.fitted, atol=1e-7)


def test_what_cannot_be_averaged_is_refused():
    counts = [mc.fit_glmer(f"binary ~ {right}", DATA, family="poisson") for right in RIGHTS[:2]]
    with pytest.raises(mc.OptionError, match="use method='akaike'"):
        mc.model_average(counts)
    with pytest.raises(mc.DataError, match="same prior weights"):
        mc.model_average([mc.fit_lmer("y ~ x", DATA, weights=w) for w in (None, "w")])
    with pytest.raises(mc.DataError, match="different rows"):
        mc.model_average([mc.fit_lmer("y ~ x", data) for data in (DATA, DATA[1:])])
    links = mc.model_average(
        [counts[0], mc.fit_glmer("binary ~ x", DATA, family="binomial")], "akaike"
    )
    assert links.fitted.between(0, 1).all()
    with pytest.raises(mc.OptionError, match="different links"):
        links.predict()


def average_of(*rights, offsets=(None, None)):
    """Two close models, with the weights that their cAICs give them."""
    pairs = zip(rights, offsets, strict=True)
    models = [mc.fit_lmer(f"y ~ {right}", DATA, offset=offset) for right, offset in pairs]
    average = mc.model_average(models, "akaike")
    assert average.weights.min() > 0
    return average, average.weights.to_numpy(), models


@pytest.mark.parametrize(
    ("re_form", "shares"),
    [("b", (False, "b")), ("(x|a)", ("(1|a)", "(x|a)")), (np.False_, (False, False))],
)
def test_each_model_predicts_with_the_chosen_effects_that_it_has(re_form, shares):
    average, w, models = average_of("x + (1|a)", "x + (x|a) + (1|b)")
    parts = [model.predict(DATA, re_form=own) for model, own in zip(models, shares, strict=True)]
    assert_allclose(average.predict(DATA, re_form=re_form), w @ parts, rtol=1e-12)
    with pytest.raises(mc.OptionError, match="no model has"):
        average.predict(DATA, re_form="(0 + z|a)")


def test_a_new_offset_is_for_the_models_that_had_one():
    shift = DATA["shift"].to_numpy()
    average, _, _ = average_of("x + (1|a)", "x + (1|a)", offsets=(None, shift))
    assert_allclose(average.predict(DATA, offset=shift), average.fitted)


def test_a_single_object_is_not_a_list_of_models():
    model = mc.fit_lmer("y ~ x", DATA)
    for single in (model, model.caic()):
        with pytest.raises(TypeError, match="list of fitted models"):
            mc.model_average(single)
