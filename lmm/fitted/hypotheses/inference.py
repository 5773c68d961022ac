"""The covariance of the fixed effects, and the reference distribution of their tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.fitted.caution import report_failure
from lmm.gaussian.kenward_roger import KenwardRoger, kenward_roger
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.satterthwaite import penalised_effects, satterthwaite_df
from lmm.runtime.arrays import Floats
from lmm.runtime.options import check_choice


class Test(NamedTuple):
    """An F test. With infinite df in the denominator, `num_df` times F is Wald's chi-squared."""

    num_df: float
    den_df: float
    F: float
    p: float


UNTESTED = Test(0, np.nan, np.nan, np.nan)


def f_test(num_df: int, den_df: float, F: float) -> Test:
    """The test with its chance of a larger F."""
    if den_df == np.inf:
        return Test(num_df, den_df, F, float(special.chdtrc(num_df, num_df * F)))
    return Test(num_df, den_df, F, float(special.fdtrc(num_df, den_df, F)))


def table_of(tests: Mapping[str, Test], fit: Fit) -> pd.DataFrame:
    """F tests for a linear model, and Wald's for any other."""
    table = pd.DataFrame(list(tests.values()), list(tests), list(Test._fields))
    if isinstance(fit, LinearFit):
        return table
    return pd.DataFrame({"df": table.num_df, "chisq": table.num_df * table.F, "p": table.p})


@dataclass(frozen=True, eq=False)
class Inference:
    """Wald's, Satterthwaite's or Kenward and Roger's. Contrasts are of the user's columns."""

    fit: Fit
    adjusted: KenwardRoger | None

    @property
    def is_asymptotic(self) -> bool:
        """Whether the df are infinite."""
        return not isinstance(self.fit, LinearFit)

    def covariance(self, L: Floats) -> Floats:
        """That of some contrasts."""
        L = L @ self.fit.problem.fixed.transform
        return np.asarray(L @ (self.adjusted or self.fit).covariance @ L.T)

    def df(self, L: Floats, U: Floats | None = None) -> Floats:
        """Those of each contrast, which are NaN for one that is zero.

        U has what each takes of the smooths' modes. Any that does gets Satterthwaite's.
        """
        if not isinstance(self.fit, LinearFit):
            return np.full(len(L), np.inf)
        df, some = np.full(len(L), np.nan), L.any(axis=1)
        if U is not None and (curved := U.any(axis=1)).any():
            modes = np.zeros((curved.sum(), self.fit.u.size))
            modes[:, penalised_effects(self.fit)] = U[curved]
            df[curved] = satterthwaite_df(self.fit, L[curved], modes)
            some &= ~curved
        if self.adjusted:
            rows = L[some] @ self.fit.problem.fixed.transform
            df[some] = [self.adjusted.test(row[None])[1] for row in rows]
        elif some.any():
            df[some] = satterthwaite_df(self.fit, L[some])
        return df

    def test(self, L: Floats) -> Test:
        """That these independent contrasts are all zero.

        Satterthwaite's df are those of the F whose mean is that of the squared t statistics of
        uncorrelated contrasts, as in lmerTest.
        """
        covariance, estimates, q = self.covariance(L), L @ self.fit.coefficients, len(L)
        units = np.sqrt(covariance.diagonal())
        t = estimates / units
        F = float(t @ np.linalg.solve(covariance / np.outer(units, units), t)) / q
        if self.is_asymptotic:
            return f_test(q, np.inf, F)
        if self.adjusted:
            factor, df = self.adjusted.test(L @ self.fit.problem.fixed.transform / units[:, None])
            return f_test(q, df, factor * F)
        each = self.df(np.linalg.eigh(covariance)[1].T @ L)
        if np.ptp(each) < 1e-8 * each.max() or each.min() <= 2:
            return f_test(q, float(each.mean()) if np.ptp(each) < 1e-8 * each.max() else 2.0, F)
        mean = float((each / (each - 2)).sum())
        return f_test(q, 2 * mean / (mean - q), F)


def inference_for(fit: Fit, ddf: str) -> Inference:
    """The inference that `ddf` names, with a notice if the fit is no optimum."""
    ddf = ddf.lower().replace("_", "-") if isinstance(ddf, str) else ddf
    check_choice("ddf", ddf, ["satterthwaite", "kenward-roger"])
    report_failure(fit, "the results", fit.formula)
    if ddf == "satterthwaite":
        return Inference(fit, None)
    if not isinstance(fit, LinearFit):
        raise OptionError("ddf='kenward-roger' is for linear models; this one has Wald's tests")
    is_exact = fit.design.is_ordinary or not fit.beta.size
    return Inference(fit, None if is_exact else kenward_roger(fit))


def two_sided_p(t: Floats, df: Floats | float) -> Floats:
    """The chance of a statistic further from zero. With infinite df it is normal."""
    return 2 * np.where(np.isinf(df), special.ndtr(-np.abs(t)), special.stdtr(df, -np.abs(t)))
