"""The fitted model."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from types import EllipsisType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lmm.design.data.table import Data
from lmm.engine.factor.symbolic import Backend
from lmm.engine.problem import Fit, Problem
from lmm.engine.random import matrices
from lmm.engine.random.structure import lower_triangle
from lmm.errors import ApproximationWarning, ConvergenceWarning, notify
from lmm.fitted.intervals.methods import confint
from lmm.fitted.maketables import TableColumn
from lmm.fitted.predict.combinations import conditional_deviations
from lmm.fitted.predict.rows import rows_to_predict
from lmm.fitted.predict.scales import Scales, find_scale
from lmm.fitted.predict.selection import Selection
from lmm.fitted.predict.smooths import effective_df, evaluate_smooth, find_smooth
from lmm.fitted.report import tables, text
from lmm.fitted.report.summary import Summary
from lmm.fitted.residuals import Residuals, leverages, residuals
from lmm.fitted.sides import part_coefficients
from lmm.fitted.simulation import simulate
from lmm.fitted.storage import Stored, fit_contents, opened, restored_fit, sealed
from lmm.fitted.update.problem import updated_problem
from lmm.formula.powers import report_idle_powers
from lmm.runtime.arrays import Floats, Ints, as_dense
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_flag
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import Seed
from lmm.runtime.spellings import ATTRIBUTES

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from caic import ConditionalAIC


class MixedModel(Stored):
    """A fitted mixed model, linear model or GLM, as `fit_lmer` and `fit_glmer` return it.

    It never changes: every attribute is a copy, and `refit` returns a new model.
    """

    __module__ = "lmm"

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __getstate__(self) -> dict[str, Any]:
        return sealed(fit_contents(self._fit))

    def __setstate__(self, state: dict[str, Any]) -> None:
        from glmm.choice import problem_for

        self._fit = restored_fit(opened(state), problem_for)

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Any:
            if ours := ATTRIBUTES.get(name):
                raise AttributeError(f"a MixedModel has no {name!r}; use {ours}")
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        return text.describe(self._fit)

    def _repr_html_(self) -> str:
        return text.describe_in_html(self._fit)

    @property
    def formula(self) -> str:
        """The model's formula."""
        return str(self._fit.design.formula)

    @property
    def correlation(self) -> str | None:
        """The correlation structure of the residuals, if there is one."""
        return self._fit.design.side.formulas.texts()["correlation"]

    @property
    def dispformula(self) -> str | None:
        """The formula for the log of the dispersion, if there is one."""
        return self._fit.design.side.formulas.texts()["dispformula"]

    @property
    def ziformula(self) -> str | None:
        """The formula for the logit of a structural zero, if there is one."""
        return self._fit.design.side.formulas.texts()["ziformula"]

    @property
    def nagq(self) -> int:
        """The number of quadrature nodes, which is 1 for Laplace's approximation."""
        return int(self._fit.problem.options.get("nagq", 1))

    @property
    def family(self) -> str:
        """The name of the response distribution."""
        return self._fit.family.name

    @property
    def link(self) -> str:
        """The name of the link function."""
        return self._fit.family.link

    @property
    def reml(self) -> bool:
        """Whether `loglik` is the restricted log-likelihood."""
        return self._fit.problem.reml

    @property
    def nobs(self) -> int:
        """The number of rows used, not counting those with zero weight."""
        return self._fit.problem.nobs

    @property
    def backend(self) -> str:
        """The back end that was used: "native", "cholmod" or "iterative"."""
        return self._fit.random.symbolic.backend

    @property
    def converged(self) -> bool:
        """Whether the exact gradient vanishes, and no zero variance would gain by growing."""
        return self._fit.failure is None

    @property
    def singular(self) -> bool:
        """Whether the optimum is on the boundary: a covariance matrix has lost rank.

        So is a correlation of the residuals at zero, if it cannot be negative; and zero inflation
        or overdispersion at none, in all rows or in some.
        """
        return self._fit.singular or bool(self._fit.boundaries())

    @property
    def criterion(self) -> float:
        """Minus twice `loglik`: the REML criterion or the deviance."""
        return self._fit.criterion

    @property
    def criterion_se(self) -> float:
        """The standard error of `criterion` under the iterative back end, and otherwise 0."""
        return self._fit.errors.criterion if self._fit.errors else 0.0

    @property
    def loglik(self) -> float:
        """The marginal (or restricted) log-likelihood, with all constants."""
        return -self.criterion / 2

    @property
    def aic(self) -> float:
        """The marginal AIC."""
        return self._fit.information_criteria()[0]

    @property
    def bic(self) -> float:
        """The marginal BIC."""
        return self._fit.information_criteria()[1]

    @property
    def sigma(self) -> float:
        """The residual standard deviation, or 1 for a family without one.

        Under a `dispformula`, it is the exponential of that formula's intercept.
        """
        return self._fit.residual_deviation or 1.0

    @property
    def dispersion(self) -> float:
        """The family's own parameter, as glmmTMB's `sigma` gives it: sigma, theta, phi or else 1.

        Under a `dispformula`, it is that of a row whose columns are all zero.
        """
        return self._fit.reported_dispersion

    @property
    def residual_parameters(self) -> pd.Series[float]:
        """Those of `correlation`, then the coefficients of `dispformula` beside its intercept."""
        slopes = part_coefficients(self._fit, "dispformula").iloc[1:].add_prefix("disp_")
        return pd.Series(self._fit.residual_parameters() or slopes, dtype=float)

    @property
    def zero_fixef(self) -> pd.Series[float]:
        """The coefficients of `ziformula`."""
        return part_coefficients(self._fit, "ziformula")

    @property
    def dispersion_fixef(self) -> pd.Series[float]:
        """The coefficients of `dispformula`."""
        return part_coefficients(self._fit, "dispformula")

    @property
    def theta(self) -> Floats:
        """The lower triangle of each term's block of Lambda, column by column."""
        return np.array([x for T in self._fit.triangles() for b in range(len(T)) for x in T[b:, b]])

    @property
    def fixef(self) -> pd.Series[float]:
        """The fixed effects."""
        return pd.Series(self._fit.coefficients, index=list(self._fit.design.fixed_names))

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the fixed effects."""
        transform, names = self._fit.problem.fixed.transform, list(self._fit.design.fixed_names)
        return pd.DataFrame(transform @ self._fit.covariance @ transform.T, names, names)

    @property
    def ranef(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the conditional modes of its effects."""
        return tables.by_group(self._fit.design.terms, self._fit.effects())

    @property
    def ranef_sd(self) -> dict[str, pd.DataFrame]:
        """The conditional standard deviations of the random effects, laid out like `ranef`."""
        return tables.by_group(self._fit.design.terms, conditional_deviations(self._fit))

    @property
    def varcorr(self) -> pd.DataFrame:
        """Variances and covariances (`vcov`), and standard deviations or correlations (`sdcor`)."""
        return tables.variance_table(self._fit)

    @property
    def fitted(self) -> pd.Series[float]:
        """The conditional means, indexed like the rows used."""
        return self._by_row(self._fit.family.mean(self._fit.given))

    @property
    def leverages(self) -> pd.Series[float]:
        """The diagonal of the hat matrix, under the working weights."""
        return self._by_row(leverages(self._fit))

    @property
    def edf(self) -> pd.Series[float]:
        """The effective df of the fixed part, each smooth and each grouping factor.

        They add up to the trace of the hat matrix, which the cAIC's df then corrects.
        """
        return effective_df(self._fit)

    @property
    @guarded("writing out X")
    def X(self) -> Floats:
        """The fixed-effects matrix."""
        return as_dense(self._fit.design.X).copy()

    @property
    def Z(self) -> matrices.Sparse:
        """The random-effects matrix."""
        fit = self._fit
        return matrices.design_matrix(fit.random, fit.design.terms, fit.eta.size)

    @property
    def Lambda(self) -> matrices.Sparse:
        """The relative covariance factor: the effects have covariance sigma^2 Lambda Lambda'."""
        return matrices.covariance_factor(self._fit.random, self._fit.triangles())

    @property
    def L(self) -> matrices.Sparse:
        """The Cholesky factor: L L' = (Lambda' Z'WZ Lambda + I)[perm][:, perm]."""
        fit = self._fit
        fit.random.symbolic.require_factor("L")
        triangles = [lower_triangle(root) for root in fit.roots()]
        U = matrices.scaled_values(fit.design.terms, triangles, fit.eta.size)
        return matrices.cholesky_factor(fit.random, fit.weighted_square(U))

    @property
    def perm(self) -> Ints:
        """The order in which `L` takes the columns of `Z`, counted from zero."""
        self._fit.random.symbolic.require_factor("perm")
        return self._fit.random.symbolic.pattern.order.astype(np.int64)

    @guarded("summarising the model")
    def summary(self) -> Summary:
        """The fit as lme4 reports it, with t tests on Satterthwaite's df, or Wald's z tests."""
        with self._fit.random.symbolic.blas_threads():
            return Summary(self._fit, self.vcov.to_numpy())

    def residuals(
        self,
        type: Residuals | None = None,  # noqa: A002 - R's name
        *,
        scaled: bool = False,
    ) -> pd.Series[float]:
        """The residuals given the random effects, divided by `sigma` if `scaled`.

        As in lme4, the default is "response" for a Gaussian model, and otherwise "deviance". As in
        nlme, "normalized" residuals are the scaled Pearson ones, freed of their correlation.
        """
        return self._by_row(residuals(self._fit, type, scaled=scaled))

    @guarded("finding intervals")
    def confint(
        self,
        parm: str | Iterable[str] | None = None,
        *,
        level: float = 0.95,
        method: str = "profile",
        n_boot: int = 500,
        seed: Seed = None,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The `lower` and `upper` ends of intervals for the parameters named in `parm`, or all.

        `method` is "profile", "wald" or "bootstrap". The later options are those of `caic`.
        """
        options: dict[str, Any] = {"level": level, "method": method, "n_boot": n_boot, "seed": seed}
        workers = Workers(n_jobs, progress, executor)
        return confint(self._fit, parm, workers=workers, **options)

    @guarded("fitting the model")
    def refit(self, newresp: Any) -> MixedModel:
        """Fit the same model to another response, reusing the design and the symbolic factor.

        Parameters
        ----------
        newresp
            A value of the formula's left-hand side for each row used, or each row of the data.
        """
        problem = self._fit.problem
        return _solved(problem.with_response(problem.design.read_response(newresp)))

    @guarded("fitting the model")
    def update(
        self,
        formula: str | None = None,
        *,
        data: Data | None = None,
        weights: Any = ...,
        offset: Any = ...,
        correlation: str | EllipsisType | None = ...,
        dispformula: str | EllipsisType | None = ...,
        ziformula: str | EllipsisType | None = ...,
        reml: bool | None = None,
        family: str | None = None,
        link: str | None = None,
        nagq: int | None = None,
        backend: Backend | None = None,
    ) -> MixedModel:
        """Fit the model again with some arguments changed, and the rest as they were.

        In `formula` a dot stands for the old side, as in ``". ~ . - x + (1|g)"``. None removes
        `weights`, `offset` or a side formula. A new `family` brings its default link.
        """
        from glmm.choice import family_name, problem_for

        family = None if family is None else family_name(family)
        options = {"reml": reml, "family": family, "link": link, "nagq": nagq}
        side = {"correlation": correlation, "dispformula": dispformula, "ziformula": ziformula}
        changes = (formula, data, weights, offset, side, options, backend)
        problem = updated_problem(self._fit.problem, problem_for, *changes)
        report_idle_powers(formula, *(x for x in (dispformula, ziformula) if x is not ...))
        return new_model(problem)

    @guarded("predicting")
    def predict(
        self,
        newdata: Data | None = None,
        *,
        type: Scales = "link",  # noqa: A002 - R's name
        re_form: Selection = None,
        allow_new_levels: bool = False,
        se_fit: bool = False,
        offset: Any = None,
    ) -> Any:
        """Predict new rows, or those of the fit. A row with a missing value gives NaN.

        Parameters
        ----------
        type
            The scale: "link" for the linear predictor, as in lme4, or "response" for the mean. As
            in glmmTMB, "conditional" is the mean without structural zeros, "zprob" their
            probability, "zlink" its logit, and "disp" the dispersion.
        re_form
            The random effects to include. None is all, and False or "~0" is none. Names of
            grouping factors, or bar terms such as "(1|g)", choose some. Smooths always count,
            unless they have groups.
        allow_new_levels
            Whether a group that the model has not seen gets no effect, rather than an error.
        se_fit
            Whether to add the standard error of each predicted mean. It covers the fixed effects
            and the chosen random effects, and for a new group their whole variance. In a GLMM it
            covers the other parameters too.
        offset
            A column name or an array, in place of the `offset` argument of the fit.

        Returns
        -------
        Series or DataFrame
            Indexed like the data. With `se_fit`, the columns are `fit` and `se`.
        """
        check_flag("se_fit", se_fit)
        scale = find_scale(self._fit, type)
        chosen = re_form if scale.has_effects else False, allow_new_levels, offset, scale.needs
        rows = rows_to_predict(self._fit.design, newdata, *chosen)
        return rows.predict(self._fit, scale, se_fit=se_fit)

    @guarded("simulating")
    def simulate(
        self,
        nsim: int = 1,
        *,
        seed: Seed = None,
        re_form: Selection = False,
        newdata: Data | None = None,
        allow_new_levels: bool = False,
        weights: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Draw responses `sim_1`, `sim_2`, ..., each in the form that `refit` takes.

        `re_form` names the random effects that stay at their modes, as in `predict`; the others
        are drawn afresh. `weights` and `offset` are those of `newdata`. For a `cbind` response,
        each draw has two columns, and `weights` are numbers of trials.
        """
        rows = (newdata, allow_new_levels, weights, offset)
        return simulate(self._fit, nsim, seed, re_form, *rows)

    @guarded("evaluating the smooth")
    def smooth(self, term: str | None = None, newdata: Data | None = None) -> pd.DataFrame:
        """Evaluate one smooth, on the scale of the linear predictor.

        Parameters
        ----------
        term
            Its label, such as "s(x)" or "s(x):fB", or its variable. The only smooth needs none.
        newdata
            The values of its variables, by default a grid over their observed range.

        Returns
        -------
        DataFrame
            Its variables, then `fit`, centred as in mgcv, and its Bayesian standard error `se`.
        """
        return evaluate_smooth(self._fit, find_smooth(self._fit.problem, term), newdata)

    def caic(self, method: str = "auto", **options: Any) -> ConditionalAIC:
        """The conditional AIC. `mixedcaic.caic` describes the methods and options."""
        from caic import caic

        return caic(self, method, **options)

    @cached_property
    def _table_column(self) -> TableColumn:
        return TableColumn(self._fit)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self._table_column.coefficients()

    @property
    def __maketables_depvar__(self) -> str:
        return self._fit.design.response.name

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return self._table_column.labels()

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return self._table_column.usual_statistics()

    def __maketables_stat__(self, key: str) -> float | str | None:
        return self._table_column.statistics.get(key)

    def _by_row(self, values: Floats) -> pd.Series[float]:
        return pd.Series(values, index=self._fit.design.index.copy(), copy=True)


def fit_of(model: MixedModel, needs: str = "this needs") -> Fit:
    """The way from a model to its fit, for the entrance of a package. All below takes the fit.

    `needs` begins the message for anything that is not a model.
    """
    if not isinstance(model, MixedModel):
        raise TypeError(f"{needs} a fitted model, not {type(model).__name__}")
    return model._fit


def new_model(problem: Problem) -> MixedModel:
    """Solve a new problem, with a notice of any parameter that its design cannot identify."""
    model = _solved(problem)
    problem.notify_unidentified()
    if model.converged and (doubt := fit_of(model).doubt()):
        notify(f"in {problem.design.formula}, {doubt}", ApproximationWarning)
    return model


def _solved(problem: Problem) -> MixedModel:
    """Solve a problem, with a notice if its optimum could not be verified."""
    fit = problem.optimise()
    if fit.failure:
        notify(f"{fit.formula} did not converge: {fit.failure}", ConvergenceWarning)
    elif fit.errors and (remark := fit.errors.remark()):
        notify(f"in {problem.design.formula}, {remark}", ApproximationWarning)
    return MixedModel(fit)
