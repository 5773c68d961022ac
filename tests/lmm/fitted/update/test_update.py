"""An updated model is the one that a fresh fit gives."""

import pickle

import pytest
from numpy.testing import assert_allclose
from samples import simulate

import mixedcaic as mc
from lmm.fitted.update.formula import edit_formula
from lmm.formula import parse_formula

DATA = simulate()
GAPS = DATA.assign(z=DATA.z.mask(DATA.index < 7))


def assert_same(model, fresh):
    assert (model.family, model.link, model.reml) == (fresh.family, fresh.link, fresh.reml)
    assert model.fitted.index.equals(fresh.fitted.index)
    assert_allclose(model.criterion, fresh.criterion, rtol=1e-9)
    assert_allclose(model.fixef, fresh.fixef, rtol=1e-6)


@pytest.mark.parametrize(
    ("old", "edit", "new"),
    [
        ("y ~ x + z + (1|a)", ". ~ . - x + (1|g)", "y ~ z + (1 | a) + (1 | g)"),
        ("y ~ x + (x|a)", "~ . - (1 + x|a) + (1|a)", "y ~ x + (1 | a)"),
        ("y ~ x * z + (1|a)", ". ~ . - z:x", "y ~ x + z + (1 | a)"),
        ("y ~ x + z + (1|a)", ". ~ .^2", "y ~ x + z + x:z + (1 | a)"),
        ("y ~ 0 + x + (1|a)", ". ~ . * f", "y ~ 0 + x + f + x:f + (1 | a)"),
        ("y ~ 0 + x", ". ~ . + 1", "y ~ x"),
        ("y ~ x", ". ~ -1 + .", "y ~ 0 + x"),
        ("y ~ 1 + (1|a)", ". ~ . + x + (1|a)", "y ~ x + (1 | a)"),
        ("y ~ x + (1|a/b)", ". ~ . - (1|a:b)", "y ~ x + (1 | a)"),
        ("y ~ s(x, k = 5) + offset(o)", ". ~ . - s(x) + x - offset(o)", "y ~ x"),
        ("y + 1 ~ `a b`", "log(.) ~ .", "log(y + 1) ~ `a b`"),
        ("y + 1 ~ x", "2 * . ~ z", "2 * (y + 1) ~ z"),
        ("y ~ x + (1|a)", "z~x", "z~x"),
    ],
)
def test_a_dot_stands_for_the_old_side(old, edit, new):
    assert str(edit_formula(parse_formula(old), edit)) == new


@pytest.mark.parametrize("edit", [". ~ . - z", ". ~ . - (1|a)", ". ~ . - s(x)", ". + x"])
def test_a_slip_is_refused(edit):
    with pytest.raises(mc.FormulaError):
        edit_formula(parse_formula("y ~ x + (x|a)"), edit)


@pytest.mark.parametrize(
    "vectors",
    [{"weights": "w", "offset": "shift"}, {"weights": DATA.w * 2, "offset": DATA["shift"] * 2}],
)
def test_everything_else_is_kept(vectors):
    options = {"reml": False, "backend": "native", **vectors}
    model = pickle.loads(pickle.dumps(mc.fit_lmer("y ~ x + (1|a)", DATA, **options)))
    assert_same(
        model.update(". ~ . + (1|b)"), mc.fit_lmer("y ~ x + (1|a) + (1|b)", DATA, **options)
    )
    assert_same(model.update(reml=True), mc.fit_lmer(model.formula, DATA, **vectors))
    bare = model.update(weights=None, offset=None)
    assert_same(bare, mc.fit_lmer(model.formula, DATA, reml=False))


def test_new_data_bring_their_own_weights_and_offset():
    vectors, other = {"weights": "w", "offset": "shift"}, simulate(seed=5, n=100)
    model = mc.fit_lmer("y ~ x + (1|a)", DATA, **vectors)
    assert_same(model.update(data=other), mc.fit_lmer(model.formula, other, **vectors))
    for name in vectors:
        with pytest.raises(mc.DataError, match=f"pass {name}="):
            model.update(**{name: 2 * DATA.w}).update(data=other)


def test_the_family_and_link_change():
    formula = "binary ~ x + (1|a)"
    model = mc.fit_lmer(formula, DATA).update(family="binomial", link="probit")
    assert_same(model.update(), mc.fit_glmer(formula, DATA, family="binomial", link="probit"))
    assert_same(model.update(family="poisson"), mc.fit_glmer(formula, DATA, family="poisson"))
    assert_same(model.update(family="gaussian"), mc.fit_lmer(formula, DATA, reml=False))
    with pytest.raises(mc.OptionError, match="reml"):
        model.update(reml=True)


@pytest.mark.filterwarnings("ignore::mixedcaic.DroppedRowsWarning")
def test_rows_come_back_only_if_all_is_known_about_them():
    model = mc.fit_lmer("y ~ x + z + (1|a)", GAPS, weights="w")
    assert_same(model.update(". ~ . - z"), mc.fit_lmer("y ~ x + (1|a)", GAPS, weights="w"))
    with_array = model.update(weights=2 * GAPS.w).update(". ~ . - z")
    assert_same(with_array, mc.fit_lmer("y ~ x + (1|a)", GAPS[7:], weights=2 * GAPS.w[7:]))


@pytest.mark.filterwarnings("ignore::mixedcaic.DroppedRowsWarning")
def test_a_refitted_response_is_kept():
    new = GAPS.assign(y=GAPS["count"])
    model = mc.fit_lmer("y ~ x + z + (1|a)", GAPS).refit(new.y)
    assert_same(model.update(), model)
    assert_same(model.update(". ~ . - x"), mc.fit_lmer("y ~ z + (1|a)", new))
    assert_same(model.update(". ~ . - z"), mc.fit_lmer("y ~ x + (1|a)", new[7:]))
    assert_same(model.update("w ~ ."), mc.fit_lmer("w ~ x + z + (1|a)", new))
    with pytest.raises(mc.OptionError, match="refitted"):
        model.update("log1p(.) ~ .")


@pytest.mark.filterwarnings("ignore::mixedcaic.DroppedRowsWarning")
def test_a_selected_model_keeps_the_rows_of_its_search():
    data = DATA.assign(noise=(DATA.index % 2).where(DATA.index >= 7))
    start = mc.fit_lmer("y ~ scale(x) + (1|a) + (1|b)", data, weights="w")
    best = mc.step_caic(start, direction="forward", group_candidates=["noise"]).model
    assert "noise" not in best.formula
    fresh = mc.fit_lmer(f"{best.formula} + z", data[7:], weights="w")
    assert_same(best.update(". ~ . + z"), fresh)


def test_a_reduced_model_stays_reduced():
    data = mc.load_dataset("Early")
    reduced = mc.fit_lmer("cog ~ age * trt + (age|id)", data).caic().reduced_model
    expected = mc.fit_lmer("cog ~ age + trt + rr(age|id, d = 1)", data)
    assert_same(reduced.update(". ~ . - age:trt"), expected)
    assert reduced.update().theta == pytest.approx(reduced.theta, abs=1e-6)


def test_a_dot_without_ordinary_terms_cannot_be_multiplied():
    model = mc.fit_lmer("Reaction ~ s(Days, k = 4)", mc.load_dataset("sleepstudy"))
    with pytest.raises(mc.FormulaError, match=r"has none.*by = f"):
        model.update(". ~ . * Subject")
