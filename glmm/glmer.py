"""Fitting a generalised linear mixed model from a formula."""

from typing import Any

import numpy as np

from glmm.choice import problem_for
from lmm import MixedModel
from lmm.design import build_design
from lmm.design.data.table import Data
from lmm.engine.factor.symbolic import Backend, check_backend
from lmm.errors import MixedCaicWarning, notify
from lmm.formula.powers import report_idle_powers
from lmm.formula.side import parse_side
from lmm.model import new_model
from lmm.runtime.blas import single_threaded_blas
from lmm.runtime.guard import guarded


class _Default(str):
    """A default that can be told from the same text given by the caller."""


_UNSTATED = _Default("poisson")


@guarded("fitting the model")
def fit_glmer(
    formula: str,
    data: Data,
    *,
    family: str = _UNSTATED,
    link: str | None = None,
    weights: Any = None,
    offset: Any = None,
    ziformula: str | None = None,
    dispformula: str | None = None,
    nagq: int = 1,
    backend: Backend = "auto",
) -> MixedModel:
    """Fit a generalised linear mixed model by maximum likelihood.

    Parameters
    ----------
    formula, data, offset, backend
        As for `fit_lmer`. Without a random term the formula gives a GLM.
    family
        "poisson" (the default), "negative_binomial" (or "nbinom2"), "nbinom1", "truncated_poisson",
        "truncated_nbinom2", "truncated_nbinom1", "binomial", "betabinomial", "beta", "gamma",
        "inverse.gaussian" or "gaussian", parametrised as in glmmTMB. A binomial response is 0 and
        1, booleans, a factor whose second level is success, ``cbind(successes, failures)``, or
        proportions with `weights`. "gaussian" with its default link gives `fit_lmer` with
        ``reml=False``.
    link
        For counts "log" (the default), "sqrt" or "identity". For shares "logit" (the default),
        "probit", "cloglog" or "cauchit", and for the binomial "log". For the gamma "log" (the
        default), "inverse" or "identity"; for the inverse Gaussian "1/mu^2" (the default) or one of
        those; and for the Gaussian "identity" (the default) or "log".
    weights
        A column name or an array: the number of trials of a binomial row, the precision of a
        Gaussian one, or the number of identical rows that any other stands for.
    ziformula
        Fixed effects and offsets for the logit of a structural zero, such as ``"~ 1"``. With a
        truncated family it gives a hurdle model.
    dispformula
        The same for the log of the family's dispersion, or of a gamma distribution's shape.
    nagq
        The number of nodes of adaptive Gauss-Hermite quadrature, for a model with one scalar random
        term. One node is Laplace's approximation.
    """
    check_backend(backend)
    side = parse_side(dispformula=dispformula, ziformula=ziformula)
    with single_threaded_blas():
        design = build_design(formula, data, weights=weights, offset=offset, side=side)
        problem = problem_for(design, backend, family=family, link=link, nagq=nagq)
    if family is _UNSTATED and np.isin(problem.observed.y, (0, 1)).all():
        notify(
            f"the response {design.response.name!r} has only 0 and 1, and was fitted as Poisson "
            "counts, the default; pass family='binomial', or family='poisson' if that is meant",
            MixedCaicWarning,
        )
    report_idle_powers(formula, dispformula, ziformula)
    return new_model(problem)
