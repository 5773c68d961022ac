"""Fitting a linear mixed model from a formula."""

from typing import Any

from lmm.design import build_design
from lmm.design.data.table import Data
from lmm.engine.factor.symbolic import Backend, check_backend
from lmm.formula.powers import report_idle_powers
from lmm.formula.side import parse_side
from lmm.gaussian.residual.problem import gaussian_problem
from lmm.model import MixedModel, new_model
from lmm.runtime.blas import single_threaded_blas
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_flag


@guarded("fitting the model")
def fit_lmer(
    formula: str,
    data: Data,
    *,
    reml: bool = True,
    weights: Any = None,
    offset: Any = None,
    correlation: str | None = None,
    dispformula: str | None = None,
    backend: Backend = "auto",
) -> MixedModel:
    """Fit a linear mixed model.

    Parameters
    ----------
    formula
        In lme4's language, such as ``"Reaction ~ Days + (Days|Subject)"``. Without a random term or
        a residual structure it gives a linear model, whose likelihood is the ordinary one whatever
        `reml` says.
    data
        A data frame or a dict of arrays. Rows with missing values are dropped, with a notice.
    reml
        Whether to maximise the restricted likelihood, or else the likelihood.
    weights
        A column name or an array. Row i has the residual variance ``sigma**2 / weights[i]``.
    offset
        A column name or an array, added to the linear predictor along with any ``offset()`` term.
    correlation
        How the residuals of a group are correlated: ``"ar1(t | g)"``, ``"car1(t | g)"``,
        ``"arma(t | g, p = 1, q = 1)"``, ``"cs(1 | g)"``, ``"toep(t | g)"``, ``"us(t | g)"``,
        ``"exp(x + y | g)"`` or ``"gau(x + y | g)"``.
    dispformula
        A model for log sigma, such as ``"~ arm"``. The weights divide its variance.
    backend
        What factorises: "cholmod", "native", or "auto" to choose by the model's structure.
        "iterative" estimates the criterion of huge crossed designs, and "auto" takes it, with a
        notice, where the exact factor would not fit in memory.
    """
    check_backend(backend)
    check_flag("reml", reml)
    side = parse_side(correlation, dispformula)
    with single_threaded_blas():
        design = build_design(formula, data, weights=weights, offset=offset, side=side)
        problem = gaussian_problem(design, backend, reml=bool(reml))
    report_idle_powers(formula, dispformula)
    return new_model(problem)
