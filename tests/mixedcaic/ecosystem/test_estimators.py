"""The estimators in the real scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from model_kinds import KINDS, kinds_data, model_of_kind
from scipy import special, stats
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mixedcaic as mc

DATA = kinds_data()
X, Y, W = DATA[["x", "z", "f", "g"]], DATA["y"], DATA["w"]
HIGH = (DATA["share"] > 0.5).to_numpy()
FORMULA = "y ~ x + (1|g)"
FOLDS = KFold(3, shuffle=True, random_state=0)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_is_the_one_fitted_directly(kind):
    formula, options = KINDS[kind]
    options, response = dict(options), formula.split()[0]
    weights, features = DATA.get(options.pop("weights", None)), DATA.drop(columns=response)
    estimator = clone(mc.MixedRegressor(formula, **options))
    estimator.fit(features, DATA[response], sample_weight=weights)
    np.testing.assert_allclose(estimator.predict(features), model_of_kind(kind).fitted, rtol=1e-8)


def test_weights_mean_what_they_mean_in_scikit_learn():
    both = X[["x", "z"]]
    ours = mc.MixedRegressor("~ x + z").fit(X, Y, W).predict(X)
    np.testing.assert_allclose(ours, LinearRegression().fit(both, Y, W).predict(both), atol=1e-10)
    chance = mc.MixedClassifier("~ x + z").fit(X, HIGH, W).predict_proba(X)[:, 1]
    scores = both.assign(one=1).T @ (W * (HIGH - chance))  # of the weighted log loss
    np.testing.assert_allclose(scores, 0, atol=1e-5)


def test_a_classifier_counts_a_row_as_often_as_its_weight():
    times, estimator = np.arange(len(X)) % 3, mc.MixedClassifier(FORMULA)
    rows = np.arange(len(X)).repeat(times)
    weighted = clone(estimator).fit(X, HIGH, times).predict_proba(X)
    repeated = estimator.fit(X.iloc[rows], HIGH[rows]).predict_proba(X)
    np.testing.assert_allclose(weighted, repeated, atol=1e-5)


@pytest.mark.parametrize("folds", [FOLDS, GroupKFold(3)], ids=["rows", "groups"])
def test_cross_validation_gives_effects_to_the_groups_seen(folds):
    groups, expected = X["g"] if isinstance(folds, GroupKFold) else None, []
    for train, test in folds.split(X, Y, groups):
        model, rows = mc.fit_lmer(FORMULA, DATA.iloc[train]), DATA.iloc[test]
        effects = model.ranef["g"]["(Intercept)"].reindex(rows["g"].astype(str), fill_value=0.0)
        assert effects.any() == (groups is None)
        line = model.fixef["(Intercept)"] + model.fixef["x"] * rows["x"]
        expected.append(r2_score(rows["y"], line + effects.to_numpy()))
    found = cross_val_score(mc.MixedRegressor(FORMULA), X, Y, groups=groups, cv=folds)
    np.testing.assert_allclose(found, expected)


def test_a_classifier_is_scored_on_new_groups():
    folds, labels, expected = GroupKFold(3), np.where(HIGH, "yes", "no"), []
    for _, test in folds.split(X, labels, X["g"]):
        expected.append(roc_auc_score(HIGH[test], X["x"].iloc[test]))  # the slope is positive
    options = {"groups": X["g"], "cv": folds, "scoring": "roc_auc"}
    found = cross_val_score(mc.MixedClassifier(FORMULA), X, labels, **options)
    np.testing.assert_allclose(found, expected)


def test_a_grid_search_finds_the_formula_that_made_the_data():
    formulas = ["~ x", "~ x + f + s(z, k = 6) + (x|g)", "~ x + (1|g)"]
    search = GridSearchCV(mc.MixedRegressor("~ 1"), {"formula": formulas}, cv=FOLDS)
    assert search.fit(X, Y, sample_weight=W).best_params_ == {"formula": formulas[1]}
    assert search.best_estimator_.model_.nobs == len(X)


def test_a_pipeline_passes_the_groups_through():
    options = {"remainder": "passthrough", "verbose_feature_names_out": False}
    scaler = ColumnTransformer([("scale", StandardScaler(), ["x"])], **options)
    pipeline = make_pipeline(scaler, mc.MixedRegressor(FORMULA))
    with pytest.raises(mc.DataError, match=r"set_output\(transform='pandas'\)"):
        pipeline.fit(X, Y)
    pipeline.set_output(transform="pandas").fit(X, Y)
    direct = mc.fit_lmer(FORMULA, DATA)
    np.testing.assert_allclose(pipeline.predict(X), direct.fitted, atol=1e-7)
    assert pipeline[-1].model_.fixef["x"] == pytest.approx(direct.fixef["x"] * X["x"].std(ddof=0))


@pytest.mark.parametrize("labels", [("no", "yes"), ("yes", "no"), (7, -1), (False, True), (0.5, 2)])
def test_any_two_labels_serve(labels):
    y = np.where(HIGH, labels[1], labels[0])
    classifier = mc.MixedClassifier(FORMULA).fit(X, pd.Series(y, dtype="category"))
    chance = mc.fit_glmer(FORMULA, X.assign(y=HIGH), family="binomial").fitted
    assert list(classifier.classes_) == sorted(labels)
    found = classifier.predict_proba(X)
    np.testing.assert_allclose(found[:, sorted(labels).index(labels[1])], chance, atol=1e-6)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_allclose(special.expit(classifier.decision_function(X)), found[:, 1])
    assert list(classifier.predict(X)) == list(np.where(chance > 0.5, labels[1], labels[0]))


def test_the_decision_is_the_log_odds_under_any_link():
    classifier = mc.MixedClassifier(FORMULA, link="cloglog").fit(X, HIGH)
    chance = stats.gumbel_l.cdf(classifier.model_.predict())
    np.testing.assert_allclose(classifier.decision_function(X), special.logit(chance))
    assert list(classifier.predict(X)) == list(chance > 0.5)
    assert np.isfinite(classifier.decision_function(X.assign(x=50.0))).all()


def test_more_classes_need_a_wrapper():
    with pytest.raises(mc.DataError, match=r"y has 3: .*OneVsRestClassifier"):
        mc.MixedClassifier(FORMULA).fit(X, X["f"])
    with pytest.raises(mc.DataError, match=r"y has 1: .*needs both"):
        mc.MixedClassifier(FORMULA).fit(X, np.ones(len(X)))
    thirds = np.array(["low", "middle", "top"])[pd.qcut(Y, 3, labels=False)]
    wrapped = OneVsRestClassifier(mc.MixedClassifier("~ x + z")).fit(X, thirds)
    alone = mc.MixedClassifier("~ x + z").fit(X, thirds == "top")
    np.testing.assert_allclose(wrapped.decision_function(X)[:, 2], alone.decision_function(X))


@pytest.mark.parametrize("name", ["MixedRegressor", "MixedClassifier"])
def test_the_conventions_of_an_estimator(name):
    estimator = getattr(mc, name)("~ z", backend="native")
    assert (is_regressor if name == "MixedRegressor" else is_classifier)(estimator)
    assert estimator.set_params(formula=FORMULA).get_params()["formula"] == FORMULA
    with pytest.raises(TypeError, match="positional"):
        getattr(mc, name)(FORMULA, "logit")
    with pytest.raises(NotFittedError):
        clone(estimator.fit(X, HIGH)).predict(X)
    assert (estimator.n_features_in_, list(estimator.feature_names_in_)) == (4, list(X))
    stored = pickle.dumps(estimator)
    assert b"ecosystem" not in stored
    assert list(pickle.loads(stored).predict(X)) == pytest.approx(list(estimator.predict(X)))


def test_rows_are_matched_by_position_and_columns_by_name():
    expected = mc.fit_lmer(FORMULA, DATA, weights="w").fitted
    backwards = X.set_axis(X.index[::-1])
    estimator = mc.MixedRegressor(FORMULA).fit(backwards, Y, W)
    np.testing.assert_allclose(estimator.predict(X[["g", "x"]]), expected)
    assert list(backwards) == ["x", "z", "f", "g"]
    polars = pl.DataFrame({name: X[name].to_numpy() for name in ("x", "g")})
    np.testing.assert_allclose(estimator.fit(polars, list(Y), list(W)).predict(polars), expected)


def test_the_response_is_never_read_from_x():
    estimator = mc.MixedRegressor(FORMULA).fit(DATA.assign(y=np.nan), Y)
    np.testing.assert_allclose(estimator.predict(DATA), mc.fit_lmer(FORMULA, DATA).fitted)
    unnamed = mc.MixedRegressor("~ y").fit(DATA, DATA["x"])
    np.testing.assert_allclose(unnamed.model_.fixef, np.polyfit(Y, DATA["x"], 1)[::-1])


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ I(y > 0)", {}), ("y ~ (0 + y|g)", {}), ("y ~ x", {"offset": "y"}), ("y ~ x:y", {})],
)
def test_the_response_cannot_predict_itself(formula, options):
    with pytest.raises(mc.FormulaError, match="predict itself"):
        mc.MixedRegressor(formula, **options).fit(DATA, Y)


def test_a_transform_of_the_response_goes_around_the_estimator():
    with pytest.raises(mc.FormulaError, match=r"cannot be log\(size\).*TransformedTarget"):
        mc.MixedRegressor("log(size) ~ x + (1|g)").fit(X, DATA["size"])
    around = TransformedTargetRegressor(
        mc.MixedRegressor(FORMULA), func=np.log, inverse_func=np.exp
    )
    expected = np.exp(mc.fit_lmer("log(size) ~ x + (1|g)", DATA).fitted)
    np.testing.assert_allclose(around.fit(X, DATA["size"]).predict(X), expected)


@pytest.mark.parametrize("name", ["MixedRegressor", "MixedClassifier"])
def test_no_row_is_dropped_or_guessed(name):
    estimator, others = getattr(mc, name)("~ x + sqrt(z) + (1|g)"), X.index != 5
    estimator.fit(X.assign(f=None), HIGH)
    for rows, message in [
        (X.assign(x=X["x"].where(others)), "X lacks .*x.* in 1 row, first at index 5"),
        (X.assign(g=X["g"].where(others)), "X lacks .*g.* in 1 row"),
        (X.assign(z=X["z"].where(others, -1)), r"sqrt\(z\) is undefined in 1 row"),
    ]:
        with pytest.raises(mc.DataError, match=message):
            clone(estimator).fit(rows, HIGH)
        with pytest.raises(mc.DataError, match=message):
            estimator.predict(rows)
    with pytest.raises(mc.DataError, match="y is missing in 1 row"):
        estimator.fit(X, np.where(others, HIGH, np.nan))
    with pytest.raises(mc.DataError, match="weights is missing in 1 row"):
        estimator.fit(X, HIGH, W.where(others))


def test_other_notices_reach_the_user():
    with pytest.warns(mc.CollinearityWarning):
        mc.MixedRegressor("~ x + I(2 * x)").fit(X, Y)


@pytest.mark.parametrize(
    ("options", "features", "y", "error", "message"),
    [
        ({}, X.to_numpy(), Y, mc.DataError, "named columns"),
        ({}, pd.DataFrame(X.to_numpy()), Y, mc.DataError, "named columns"),
        ({}, X.drop(columns="g"), Y, mc.DataError, "column 'g' is not in the data"),
        ({}, X, None, mc.DataError, "needs y"),
        ({}, X, Y[1:], mc.DataError, "239 values but X has 240"),
        ({}, X, X["f"], mc.DataError, "^y: "),
        ({"offset": np.zeros(240)}, X, Y, TypeError, "must name a column"),
        ({"ziformula": "~ 1"}, X, Y, mc.OptionError, "not for linear models"),
        ({"family": "gamma", "correlation": "cs(1|g)"}, X, Y, mc.OptionError, "for linear models"),
    ],
)
def test_bad_input_is_named(options, features, y, error, message):
    with pytest.raises(error, match=message):
        mc.MixedRegressor(FORMULA, **options).fit(features, y)
