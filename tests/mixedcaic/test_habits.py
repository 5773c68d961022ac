"""What a user of statsmodels writes is understood, or answered with our spelling."""

import pickle

import pytest
from numpy.testing import assert_allclose

import mixedcaic as mc

SLEEP = mc.load_dataset("sleepstudy").assign(**{"a b": lambda d: d.Days % 3})


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("Reaction ~ C(Days)", "Reaction ~ factor(Days)"),
        ('Reaction ~ C(Q("a b")) + (1|Q("Subject"))', "Reaction ~ factor(`a b`) + (1|Subject)"),
        ("np.log(Reaction) ~ numpy.ceil(Days / 4)", "log(Reaction) ~ ceiling(Days / 4)"),
        ("Reaction ~ poly(Days, 2, raw=True)", "Reaction ~ Days + I(Days**2)"),
        ("Reaction ~ I((Days > 4) == False)", "Reaction ~ I(Days <= 4)"),
        ('Reaction ~ (Days + Q("a b"))**2', "Reaction ~ Days * `a b`"),
    ],
)
def test_a_python_spelling_is_the_same_model(python, r):
    ours, theirs = pickle.loads(pickle.dumps(mc.fit_lmer(python, SLEEP))), mc.fit_lmer(r, SLEEP)
    assert_allclose(ours.fixef, theirs.fixef)
    assert_allclose(ours.predict(SLEEP[:3]), theirs.fitted[:3])


def test_a_column_may_still_be_called_true():
    model = mc.fit_lmer("Reaction ~ I(2 * True)", SLEEP.rename(columns={"Days": "True"}))
    assert model.fixef.iloc[1] == pytest.approx(10.467286 / 2)


def test_a_family_is_named_in_any_case_and_keeps_its_link():
    model = mc.fit_glmer("Reaction ~ Days", SLEEP, family="GAMMA", link="inverse")
    assert (model.family, model.update(family="Gamma").link) == ("gamma", "inverse")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: mc.fit_lmer("Reaction ~ Days**2", SLEEP),
        lambda: mc.fit_lmer("Reaction^2 ~ (Days^2|Subject)", SLEEP),
        lambda: mc.fit_glmer("Reaction ~ 1", SLEEP, family="gamma", dispformula="~ Days^2"),
        lambda: mc.fit_lmer("Reaction ~ Days", SLEEP).update("~ .^2 + Days**2"),
    ],
)
def test_a_power_that_does_nothing_gets_a_notice(fit):
    with pytest.warns(mc.MixedCaicWarning, match=r"write I\(Days\^2\)") as notices:
        fit()
    assert len(notices) == 1


@pytest.mark.parametrize(
    ("ask", "error", "advice"),
    [
        (lambda m: m.params, AttributeError, "use fixef"),
        (lambda m: m.conf_int(), AttributeError, "use confint"),
        (lambda m: m.resid, AttributeError, "use residuals"),
        (lambda m: m.other, AttributeError, "has no attribute 'other'"),
        (lambda m: mc.fit_lmer(m.formula, SLEEP, groups="Subject"), TypeError, r"\(1 \| g\)"),
        (lambda m: mc.fit_lmer(m.formula, SLEEP, re_formula="~Days"), TypeError, r"\(x \| g\)"),
        (lambda m: m.update(REML=False), TypeError, "write reml="),
        (lambda m: m.update(". ~ C(Days, Treatment(2))"), mc.FormulaError, "write relevel"),
        (lambda m: m.update(". ~ np.maximum(Days, 2)"), mc.FormulaError, "write pmax"),
        (lambda m: m.update(family=object()), mc.OptionError, "as in family='binomial'"),
        (lambda m: m.predict({"Days": [1]}), mc.DataError, "'Subject' is not.*re_form=False"),
    ],
)
def test_any_other_habit_is_answered_with_our_spelling(ask, error, advice):
    with pytest.raises(error, match=advice):
        ask(mc.fit_lmer("Reaction ~ Days + (1|Subject)", SLEEP))
