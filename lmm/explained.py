"""The shares of the variance that a model explains."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from lmm.engine.problem import Fit
from lmm.errors import ConvergenceError, OptionError
from lmm.gaussian.problem import LinearFit
from lmm.model import MixedModel, fit_of
from lmm.runtime.guard import guarded

# The variance of the latent distribution whose threshold a link stands for.
_LATENT = {"logit": math.pi**2 / 3, "probit": 1.0, "cloglog": math.pi**2 / 6}


@guarded("finding R squared")
def r2(model: MixedModel) -> pd.Series[float]:
    """Nakagawa and Schielzeth's `marginal` and `conditional` R squared, and the `icc`.

    On the link's scale, let f be the variance of the fixed part over the rows, smooths included, r
    the mean variance of a row's random effects, and e that of the response around them. These are
    f / (f + r + e), (f + r) / (f + r + e) and r / (r + e). An effect for each row counts with e.
    """
    fit = fit_of(model, "r2 needs")
    design, used = fit.design, fit.observed.weights > 0
    fixed = model.predict(re_form=False).to_numpy() - design.offset
    f, r, e = float(np.var(fixed[used], ddof=1)), 0.0, _residual_variance(fit)
    for term, covariance in zip(design.terms, fit.covariances(), strict=True):
        if len(term.levels) > 1:
            z = term.values[used]
            own = (
                covariance.item() * (z * z).sum() if term.isotropic else (z @ covariance * z).sum()
            )
            is_residual = len(term.levels) >= fit.problem.nobs
            r, e = (r, e + own / len(z)) if is_residual else (r + own / len(z), e)
    total = f + r + e
    return pd.Series({"marginal": f / total, "conditional": (f + r) / total, "icc": r / (r + e)})


def _residual_variance(fit: Fit) -> float:
    """Under a log link it is that of a log-normal response with the mean of the null model."""
    family, used = fit.family, fit.observed.weights > 0
    if isinstance(fit, LinearFit):
        return fit.scale * float(np.mean(1 / fit.precisions()[used]))
    if family.name == "binomial" and family.link in _LATENT and not fit.design.side.formulas:
        return _LATENT[family.link]
    is_count = family.name in ("poisson", "negative_binomial", "nbinom1", "gamma")
    if not (is_count and family.link == "log" and not fit.design.side.formulas):
        raise OptionError(
            "r2 is for linear models, binomial ones with the logit, probit or cloglog link, and "
            "Poisson, negative binomial or gamma ones with the log link, without side formulas"
        )
    given = fit.given._replace(eta=np.array([_null_predictor(fit)]))
    variance = family.variance(given) * (fit.residual_deviation or 1.0) ** 2
    return math.log1p((variance / family.mean(given) ** 2).item())


def _null_predictor(fit: Fit) -> float:
    """The intercept of the model with only the random terms and offset, at the mean offset."""
    design, used = fit.design, fit.observed.weights > 0
    terms = tuple(term for term in design.terms if len(term.levels) > 1)
    null = replace(design, X=np.ones((used.size, 1)), fixed_names=("(Intercept)",), terms=terms)
    found = fit.problem.with_design(null).optimise()
    if found.failure:
        raise ConvergenceError(f"r2 needs the model without fixed effects, but {found.failure}")
    return float(found.coefficients[0] + design.offset[used].mean())
