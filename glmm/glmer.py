"""Fitting a generalised linear mixed model from a formula."""

from typing import Any

import numpy as np

from glmm.choice import problem_for
from lmm import MixedModel
from lmm.design import build_design
from lmm.design.data.table import Data
from lmm.engine.factor.symbolic import Backend, check_backend
from lmm.errors import MixedCaicWarning, notify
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
    backend: Backend = "auto",
) -> MixedModel:
    """Fit a generalised linear mixed model by maximum likelihood, with Laplace's approximation.

    Parameters
    ----------
    formula, data, offset, backend
        As for `fit_lmer`. Without a random term the formula gives a GLM.
    family
        "poisson" (the default), "binomial", "negative_binomial" or "gamma". A binomial response is
        0 and 1, booleans, a factor whose second level is success, ``cbind(successes, failures)``,
        or proportions with `weights`. "gaussian" gives `fit_lmer` with ``reml=False``.
    link
        For the binomial "logit" (the default), "probit" or "cloglog". The others have "log".
    weights
        A column name or an array: the number of trials of a binomial row, or the number of
        identical rows that any other row stands for.
    """
    check_backend(backend)
    with single_threaded_blas():
        design = build_design(formula, data, weights=weights, offset=offset)
        problem = problem_for(design, backend, family=family, link=link)
    if family is _UNSTATED and np.isin(problem.observed.y, (0, 1)).all():
        notify(
            f"the response {design.response.name!r} has only 0 and 1, and was fitted as Poisson "
            "counts, the default; pass family='binomial', or family='poisson' if that is meant",
            MixedCaicWarning,
        )
    return new_model(problem)
