"""The fitted model."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from lmm.arrays import Floats, Ints
from lmm.design.table import Data
from lmm.errors import ConvergenceWarning, IdentifiabilityWarning, notify
from lmm.factor.symbolic import Backend, available_backend
from lmm.guard import guarded
from lmm.inference import intervals
from lmm.inference.modes import conditional_deviations
from lmm.inference.residuals import leverages, residuals
from lmm.options import check_flag
from lmm.parallel import Workers
from lmm.predict.rows import rows_to_predict
from lmm.predict.selection import Selection
from lmm.predict.smooths import effective_df, evaluate_smooth, find_smooth
from lmm.problem import Optimum, Problem
from lmm.random import matrices
from lmm.report import tables, text
from lmm.report.summary import Summary
from lmm.simulation import simulate
from lmm.simulation.seeds import Seed
from lmm.storage import Stored, opened, sealed
from lmm.update import updated_problem

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from caic import ConditionalAIC


class MixedModel(Stored):
    """A fitted mixed model, linear model or GLM, as `fit_lmer` and `fit_glmer` return it.

    It never changes: every attribute is a copy, and `refit` returns a new model.
    """

    def __init__(self, problem: Problem, optimum: Optimum) -> None:
        self._problem, self._optimum = problem, optimum

    def __getstate__(self) -> dict[str, Any]:
        problem = self._problem
        restore, options = problem.recipe()
        contents = {"design": problem.design, "backend": problem.backend, "options": options}
        return sealed(contents | {"optimum": self._optimum}) | {"restore": restore}

    def __setstate__(self, state: dict[str, Any]) -> None:
        contents = opened(state)
        design, backend = contents["design"], available_backend(contents["backend"])
        self._problem = contents["restore"](design, backend, **contents["options"])
        self._optimum = contents["optimum"]

    def __repr__(self) -> str:
        return text.describe(self._problem, self._optimum)

    @property
    def formula(self) -> str:
        """The model's formula."""
        return str(self._problem.design.formula)

    @property
    def family(self) -> str:
        """The name of the response distribution."""
        return self._problem.family.name

    @property
    def link(self) -> str:
        """The name of the link function."""
        return self._problem.family.link

    @property
    def reml(self) -> bool:
        """Whether `loglik` is the restricted log-likelihood."""
        return self._problem.reml

    @property
    def nobs(self) -> int:
        """The number of rows used, not counting those with zero weight."""
        return self._problem.nobs

    @property
    def backend(self) -> str:
        """The back end that factorised: "native" or "cholmod"."""
        return self._problem.random.symbolic.backend

    @property
    def converged(self) -> bool:
        """Whether the exact gradient vanishes, and no zero variance would gain by growing."""
        return self._optimum.failure is None

    @property
    def singular(self) -> bool:
        """Whether the optimum is on the boundary: a covariance matrix has lost rank."""
        return self._problem.is_singular(self._optimum)

    @property
    def criterion(self) -> float:
        """Minus twice `loglik`: the REML criterion or the deviance."""
        return self._optimum.criterion

    @property
    def loglik(self) -> float:
        """The marginal (or restricted) log-likelihood, with all constants."""
        return -self.criterion / 2

    @property
    def aic(self) -> float:
        """The marginal AIC."""
        return self._problem.information_criteria(self._optimum)[0]

    @property
    def bic(self) -> float:
        """The marginal BIC."""
        return self._problem.information_criteria(self._optimum)[1]

    @property
    def sigma(self) -> float:
        """The residual standard deviation, or 1 for a family without one."""
        return self._problem.residual_deviation(self._optimum) or 1.0

    @property
    def dispersion(self) -> float:
        """The family's own parameter: sigma, the negative binomial's theta, or else 1."""
        return self._optimum.dispersion

    @property
    def theta(self) -> Floats:
        """The lower triangle of each term's block of Lambda, column by column."""
        return np.array([x for T in self._triangles for b in range(len(T)) for x in T[b:, b]])

    @property
    def fixef(self) -> pd.Series[float]:
        """The fixed effects."""
        beta = self._problem.fixed.transform @ self._optimum.beta
        return pd.Series(beta, index=list(self._problem.design.fixed_names))

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the fixed effects."""
        transform, names = self._problem.fixed.transform, list(self._problem.design.fixed_names)
        return pd.DataFrame(transform @ self._covariance @ transform.T, names, names)

    @property
    def ranef(self) -> dict[str, pd.DataFrame]:
        """For each grouping factor, the conditional modes of its effects."""
        effects = self._problem.random.effects(self._optimum.point, self._optimum.u)
        return tables.by_group(self._problem.design.terms, effects)

    @property
    def ranef_sd(self) -> dict[str, pd.DataFrame]:
        """The conditional standard deviations of the random effects, laid out like `ranef`."""
        deviations = conditional_deviations(self._problem, self._optimum)
        return tables.by_group(self._problem.design.terms, deviations)

    @property
    def varcorr(self) -> pd.DataFrame:
        """Variances and covariances (`vcov`), and standard deviations or correlations (`sdcor`)."""
        problem, optimum = self._problem, self._optimum
        return tables.variance_table(
            problem.design.terms, problem.covariances(optimum), problem.residual_deviation(optimum)
        )

    @property
    def fitted(self) -> pd.Series[float]:
        """The conditional means, indexed like the rows used."""
        return self._by_row(self._problem.family.mean(self._optimum.eta))

    @property
    def leverages(self) -> pd.Series[float]:
        """The diagonal of the hat matrix, under the working weights."""
        return self._by_row(leverages(self._problem, self._optimum))

    @property
    def edf(self) -> pd.Series[float]:
        """The effective df of the fixed part, each smooth and each grouping factor.

        They add up to the trace of the hat matrix, which the cAIC's df then corrects.
        """
        return effective_df(self._problem, self._optimum)

    @property
    def X(self) -> Floats:
        """The fixed-effects matrix."""
        return self._problem.design.X.copy()

    @property
    def Z(self) -> matrices.Sparse:
        """The random-effects matrix."""
        design = self._problem.design
        return matrices.design_matrix(design.terms, len(design.rows))

    @property
    def Lambda(self) -> matrices.Sparse:
        """The relative covariance factor: the effects have covariance sigma^2 Lambda Lambda'."""
        return matrices.covariance_factor(self._problem.random, self._triangles)

    @property
    def L(self) -> matrices.Sparse:
        """The Cholesky factor: L L' = (Lambda' Z'WZ Lambda + I)[perm][:, perm]."""
        problem = self._problem
        w = problem.working_weights(self._optimum)
        return matrices.cholesky_factor(problem.random, problem.design.terms, self._triangles, w)

    @property
    def perm(self) -> Ints:
        """The order in which `L` takes the columns of `Z`, counted from zero."""
        return self._problem.random.symbolic.pattern.order.astype(np.int64)

    @guarded("summarising the model")
    def summary(self) -> Summary:
        """The fit as lme4 reports it, with t tests on Satterthwaite's df, or Wald's z tests."""
        with self._problem.random.symbolic.blas_threads():
            return Summary(self._problem, self._optimum, self.vcov.to_numpy())

    def residuals(
        self,
        type: Literal["response", "pearson", "deviance"] | None = None,  # noqa: A002 - R's name
        *,
        scaled: bool = False,
    ) -> pd.Series[float]:
        """The residuals given the random effects, divided by `sigma` if `scaled`.

        As in lme4, the default is "response" for a Gaussian model, and otherwise "deviance".
        """
        return self._by_row(residuals(self._problem, self._optimum, type, scaled=scaled))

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
        return intervals.confint(self._problem, self._optimum, parm, workers=workers, **options)

    @guarded("fitting the model")
    def refit(self, newresp: Any) -> MixedModel:
        """Fit the same model to another response, reusing the design and the symbolic factor.

        Parameters
        ----------
        newresp
            A value of the formula's left-hand side for each row used, or each row of the data.
        """
        problem = self._problem
        return _solved(problem.with_response(problem.design.read_response(newresp)))

    @guarded("fitting the model")
    def update(
        self,
        formula: str | None = None,
        *,
        data: Data | None = None,
        weights: Any = ...,
        offset: Any = ...,
        reml: bool | None = None,
        family: str | None = None,
        link: str | None = None,
        backend: Backend | None = None,
    ) -> MixedModel:
        """Fit the model again with some arguments changed, and the rest as they were.

        In `formula` a dot stands for the old side, as in ``". ~ . - x + (1|g)"``. None removes
        `weights` or `offset`. A new `family` brings its default link.
        """
        options: dict[str, Any] = {"reml": reml, "family": family, "link": link, "backend": backend}
        return fit(updated_problem(self._problem, formula, data, weights, offset, **options))

    @guarded("predicting")
    def predict(
        self,
        newdata: Data | None = None,
        *,
        type: Literal["link", "response"] = "link",  # noqa: A002 - R's name
        re_form: Selection = None,
        allow_new_levels: bool = False,
        se_fit: bool = False,
        offset: Any = None,
    ) -> Any:
        """Predict new rows, or those of the fit. A row with a missing value gives NaN.

        Parameters
        ----------
        type
            The scale: that of the linear predictor, as in lme4, or that of the response.
        re_form
            The random effects to include. None is all, and False or "~0" is none. Names of
            grouping factors, or bar terms such as "(1|g)", choose some. Smooths always count.
        allow_new_levels
            Whether a group that the model has not seen gets no effect, rather than an error.
        se_fit
            Whether to add the standard error of each predicted mean. It covers the fixed effects
            and the chosen random effects, and for a new group their whole variance.
        offset
            A column name or an array, in place of the `offset` argument of the fit.

        Returns
        -------
        Series or DataFrame
            Indexed like the data. With `se_fit`, the columns are `fit` and `se`.
        """
        check_flag("se_fit", se_fit)
        problem, covariance = self._problem, self._covariance if se_fit else None
        rows = rows_to_predict(problem.design, newdata, re_form, allow_new_levels, offset)
        return rows.predict(problem, self._optimum, type, covariance)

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
        return simulate(self._problem, self._optimum, nsim, seed, re_form, *rows)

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
        return evaluate_smooth(
            self._problem, self._optimum, find_smooth(self._problem, term), newdata
        )

    def caic(self, method: str = "auto", **options: Any) -> ConditionalAIC:
        """The conditional AIC. `mixedcaic.caic` describes the methods and options."""
        from caic import caic

        return caic(self, method, **options)

    def _by_row(self, values: Floats) -> pd.Series[float]:
        return pd.Series(values, index=self._problem.design.index.copy(), copy=True)

    @cached_property
    def _triangles(self) -> list[Floats]:
        return self._problem.random.triangles(self._optimum.point)

    @cached_property
    @guarded("finding standard errors")
    def _covariance(self) -> Floats:
        with self._problem.random.symbolic.blas_threads():
            return self._problem.covariance(self._optimum)


def fit(problem: Problem) -> MixedModel:
    """Solve a new problem, with a notice of any parameter that its design cannot identify."""
    model = _solved(problem)
    notify_unidentified(problem)
    return model


def notify_unidentified(problem: Problem) -> None:
    """Name the variances and covariances that a design leaves open, if there are any."""
    if which := problem.unidentified():
        notify(
            f"in {problem.design.formula}, {which}. What is shown for them may be one of "
            "several equal fits; the fitted values, tests and cAIC do not depend on the choice",
            IdentifiabilityWarning,
        )


def _solved(problem: Problem) -> MixedModel:
    """Solve a problem, with a notice if its optimum could not be verified."""
    optimum = problem.optimise()
    if optimum.failure:
        notify(f"{problem.design.formula} did not converge: {optimum.failure}", ConvergenceWarning)
    return MixedModel(problem, optimum)
