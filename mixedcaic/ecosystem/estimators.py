"""Mixed models as scikit-learn estimators. Importing this file imports scikit-learn."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from glmm import fit_glmer
from glmm.choice import family_name
from lmm import MixedModel, fit_lmer
from lmm.design.data.labels import listing
from lmm.design.data.table import read_vector
from lmm.design.variables.missing import where
from lmm.engine.factor.symbolic import Backend
from lmm.errors import DataError, OptionError
from lmm.fitted.predict.scales import Scales
from lmm.formula import parse_formula
from lmm.formula.expression import Chain, Number, call
from lmm.formula.side import parse_side
from lmm.model import fit_of
from lmm.runtime.arrays import Floats
from lmm.runtime.options import check_flag
from mixedcaic.ecosystem.samples import (
    keeping_all_rows,
    read_features,
    read_target,
    read_weights,
    refuse_missing,
    with_response,
)


class _MixedEstimator(BaseEstimator):  # type: ignore[misc]
    """What both estimators do with a fitted model."""

    model_: MixedModel

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _keep(self, model: MixedModel, frame: pd.DataFrame) -> Self:
        self.model_, self.n_features_in_ = model, frame.shape[1]
        self.feature_names_in_ = np.array([str(name) for name in frame.columns], dtype=object)
        return self

    def _predict(self, X: Any, scale: Scales) -> Floats:
        check_is_fitted(self)
        frame = read_features(X)
        with keeping_all_rows():
            predicted = self.model_.predict(frame, type=scale, allow_new_levels=True)
        values: Floats = predicted.to_numpy(copy=True)
        if (lost := np.isnan(values)).any():
            design = fit_of(self.model_).design
            names = [*design.formula.predictors, *design.side.formulas.columns]
            offset = design.coding.column_for("offset")
            refuse_missing(frame, [*names, offset] if offset else names)
            raise DataError(
                f"there is no prediction {where(lost, frame.index)}, since the linear predictor is "
                f"outside the domain of the {self.model_.link} link; choose another link"
            )
        return values


class MixedRegressor(RegressorMixin, _MixedEstimator):  # type: ignore[misc]
    """A mixed model of any family as a scikit-learn regressor.

    X is a data frame that has the groups among its columns. A group that was not in the training
    rows gets no effect. A missing value is an error.

    Parameters
    ----------
    formula
        Such as ``"Reaction ~ Days + (Days|Subject)"``. Its left side only gives y a name, and may
        be left out. A column of X with that name is never read.
    family, link, dispformula, ziformula, nagq, backend
        As for `fit_glmer`, but the default is a linear model.
    reml, correlation
        As for `fit_lmer`. Any other model is fitted by maximum likelihood, whatever `reml` says.
    offset
        The name of a column of X.

    Attributes
    ----------
    model_
        The fitted `MixedModel`.
    n_features_in_, feature_names_in_
        The number of columns that X had, and their names.
    """

    __module__ = "mixedcaic"

    def __init__(
        self,
        formula: str,
        *,
        family: str = "gaussian",
        link: str | None = None,
        reml: bool = True,
        offset: str | None = None,
        correlation: str | None = None,
        dispformula: str | None = None,
        ziformula: str | None = None,
        nagq: int = 1,
        backend: Backend = "auto",
    ) -> None:
        self.formula = formula
        self.family = family
        self.link = link
        self.reml = reml
        self.offset = offset
        self.correlation = correlation
        self.dispformula = dispformula
        self.ziformula = ziformula
        self.nagq = nagq
        self.backend = backend

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. `sample_weight` is the `weights` of `fit_lmer` or `fit_glmer`."""
        check_flag("reml", self.reml)
        linear = family_name(self.family) == "gaussian" and self.link in (None, "identity")
        if linear and (self.ziformula is not None or self.nagq != 1):
            raise OptionError("ziformula and nagq are not for linear models; choose a family")
        if not linear and self.correlation is not None:
            raise OptionError("correlation is for linear models; remove it, or the family and link")
        frame = read_features(X)
        target = read_vector(frame, read_target(y, frame), "y")
        side = parse_side(self.correlation, self.dispformula, self.ziformula)
        formula, data = with_response(self.formula, side, self.offset, frame, target)
        own = ("reml", "correlation") if linear else ("family", "link", "ziformula", "nagq")
        options = {x: getattr(self, x) for x in (*own, "offset", "dispformula", "backend")}
        with keeping_all_rows():
            fitter = fit_lmer if linear else fit_glmer
            model = fitter(formula, data, weights=read_weights(sample_weight), **options)
        return self._keep(model, frame)

    def predict(self, X: Any) -> Floats:
        """The mean of y in each row, given the effects of its groups."""
        return self._predict(X, "response")


class MixedClassifier(ClassifierMixin, _MixedEstimator):  # type: ignore[misc]
    """A binomial mixed model as a scikit-learn classifier, for any two labels.

    Parameters
    ----------
    formula, offset
        As for `MixedRegressor`, which also says what X must be.
    link, nagq, backend
        As for `fit_glmer`.

    Attributes
    ----------
    classes_
        The two labels, sorted.
    model_
        The fitted `MixedModel`, for the probability of the second.
    n_features_in_, feature_names_in_
        The number of columns that X had, and their names.
    """

    __module__ = "mixedcaic"

    def __init__(
        self,
        formula: str,
        *,
        link: str = "logit",
        offset: str | None = None,
        nagq: int = 1,
        backend: Backend = "auto",
    ) -> None:
        self.formula = formula
        self.link = link
        self.offset = offset
        self.nagq = nagq
        self.backend = backend

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A row counts `sample_weight` times, which need not be whole."""
        frame = read_features(X)
        classes, codes = _two_classes(read_target(y, frame))
        formula, data = with_response(self.formula, parse_side(), self.offset, frame, codes)
        if sample_weight is not None:
            formula = _with_failures(formula)
        options = {x: getattr(self, x) for x in ("link", "offset", "nagq", "backend")}
        with keeping_all_rows():
            weights = read_weights(sample_weight)
            model = fit_glmer(formula, data, family="binomial", weights=weights, **options)
        self.classes_ = classes
        return self._keep(model, frame)

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each of `classes_`, given the effects of the row's groups."""
        second = self._predict(X, "response")
        return np.column_stack([1 - second, second])

    def decision_function(self, X: Any) -> Floats:
        """The log odds of the second class, which under the logit link are the linear predictor."""
        check_is_fitted(self)
        if self.model_.link == "logit":
            return self._predict(X, "link")
        limits = np.finfo(float)  # scorers refuse what is infinite
        second = self._predict(X, "response").clip(limits.tiny, 1 - limits.epsneg)
        return np.asarray(special.logit(second))

    def predict(self, X: Any) -> Any:
        """The more probable label."""
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]


def _with_failures(formula: str) -> str:
    """The same model with a `cbind` response, beside which weights count rows and not trials."""
    parsed = parse_formula(formula)
    failures = Chain(Number(1), (("-", parsed.response),))
    return str(replace(parsed, response=call("cbind", parsed.response, failures)))


def _two_classes(y: Any) -> tuple[Any, Floats]:
    """The sorted labels, and 0 or 1 for each row."""
    try:
        classes, codes = np.unique(y, return_inverse=True)
    except TypeError:
        raise DataError("the labels in y cannot be sorted; make them all text or numbers") from None
    if len(classes) != 2:
        advice = "merge some, wrap it in OneVsRestClassifier, or for numbers use MixedRegressor"
        raise DataError(
            f"MixedClassifier is for two classes, but y has {len(classes):,}: "
            f"{listing([str(label) for label in classes], 5)}; "
            f"{advice if len(classes) > 2 else 'every training fold needs both'}"
        )
    return classes, codes.astype(float)
