"""The conditional AIC of a fitted model: -2 log f(y | beta, u) + 2 df."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

from caic.bootstrap import bootstrap_df
from caic.boundary import check_rule, reduce
from caic.gaussian import gaussian_df
from caic.local import local_df
from caic.methods import RANDOM, choose
from caic.refits import refit_df
from caic.sampled import sampled_df
from glmm.problem import LaplaceFit
from lmm import MixedModel
from lmm.engine.problem import Fit
from lmm.errors import ConvergenceError
from lmm.fitted.report.layout import Section, Sectioned
from lmm.fitted.storage import Stored
from lmm.gaussian.problem import LinearFit
from lmm.model import fit_of
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_count, check_flag
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import Seed, check_seed, draw_entropy

_REPLICATES = 500

# A df that is estimated by sampling may stray this far beyond what is possible.
_STANDARD_ERRORS = 4


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalAIC(Stored, Sectioned):
    """A conditional AIC and its parts. `float(result)` is `result.caic`.

    Attributes
    ----------
    loglik
        The log-likelihood given the random effects.
    df, df_se
        The effective degrees of freedom, and their error: a bound for "local" and for an
        iterative fit, the Monte Carlo standard error for "bootstrap" and "sampled", or else 0.
    method
        The method used, or "aic" if no random effect was left and the ordinary AIC applies.
    reduced_model
        For a singular fit, the model that these numbers belong to: the same fit without its spare
        parameters, or under ``boundary="drop"`` the refit without its last effects.
    """

    __module__ = "caic"

    loglik: float
    df: float
    df_se: float
    method: str
    reduced_model: MixedModel | None

    @property
    def caic(self) -> float:
        """The criterion. Lower is better."""
        return -2 * self.loglik + 2 * self.df

    def __float__(self) -> float:
        return self.caic

    def _sections(self) -> list[Section]:
        kind = "standard error" if self.method in RANDOM else "error under"
        error = f" ({kind} {self.df_se:.4f})" if self.df_se else ""
        lines = [
            f"Conditional AIC: {self.caic:.4f}",
            f"Conditional log-likelihood: {self.loglik:.4f}",
            f"Degrees of freedom ({self.method}): {self.df:.4f}{error}",
        ]
        if self.reduced_model:
            fit = fit_of(self.reduced_model)
            family = "" if isinstance(fit, LinearFit) else f" ({fit.family.name})"
            lines.append(f"On the boundary, and scored as: {fit.formula}{family}")
        return [Section(lines)]


@guarded("computing the cAIC")
def caic(
    model: MixedModel,
    method: str = "auto",
    *,
    boundary: str = "keep",
    n_jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    seed: Seed = None,
    n_boot: int | None = None,
    n_refits: int | None = None,
    allow_unconverged: bool = False,
) -> ConditionalAIC:
    """The conditional AIC of a fitted model.

    A model without random effects or a residual structure gets its ordinary AIC, whatever the
    method.

    Parameters
    ----------
    method
        "steinian" is the paper's correction: Greven and Kneib's for a Gaussian model, as cAIC4
        evaluates it, and one refit for each row of a Poisson or Bernoulli model. "exact" is the
        true derivative of a Gaussian fit, and what a residual structure always gets in its place.
        "local" gives the sum over refits for any other family,
        to 0.02 plus 0.02%, without random numbers and in time linear in the rows. "bootstrap"
        serves any family. "sampled" estimates a Poisson or Bernoulli model's sum from a random
        sample of refits. "auto" is "steinian" for Gaussian models, and for Poisson and Bernoulli
        ones of up to 2,500 rows. Otherwise it is "local", but for a model without "steinian" it
        is "bootstrap" if `seed` or `n_boot` is given.
    boundary
        What becomes of a singular fit. "keep" scores it as fitted: zero variances leave, and a
        covariance matrix of lower rank keeps that rank. "drop" is the paper's rule, and cAIC4's:
        of perfectly correlated effects only the first stays, and the model is fitted again.
    n_jobs
        The number of threads for refits, by default all cores. It never changes the result.
    executor
        Any `concurrent.futures.Executor`, to run the refits on instead. The result is the same.
    progress
        Whether to show a progress bar. By default one appears after two seconds.
    seed, n_boot, n_refits
        The seed of "bootstrap" and "sampled", and their numbers of replicates and of refits. By
        default there are 500 replicates, and 200 refits, or 100 from 20,000 rows on.
    allow_unconverged
        Whether to go on with a model whose optimum was not verified.

    Raises
    ------
    ConvergenceError
        If the model, or one of its refits, has no verified optimum. The bootstrap leaves out up
        to a tenth of its replicates instead, with a notice. Also if the df that comes out is
        impossible for the model.
    """
    fit = fit_of(model, "the cAIC needs")
    method = choose(fit.problem, {"method": method, "seed": seed, "n_boot": n_boot})
    check_rule(boundary)
    workers = Workers(n_jobs, progress, executor)
    for name, count, least in ("n_boot", n_boot, 2), ("n_refits", n_refits, 10):
        if count is not None:
            check_count(name, count, least)
    check_seed(seed)
    check_flag("allow_unconverged", allow_unconverged)

    fit.problem.require_residual_variance()
    if not allow_unconverged:
        _require_optimum(fit)
    reduced = reduce(fit, boundary)
    if not allow_unconverged:
        _require_optimum(reduced)
    reduced_model = None if reduced is fit else MixedModel(reduced)
    if (count := reduced.ordinary_df) is not None:
        return ConditionalAIC(-reduced.criterion / 2, float(count), 0.0, "aic", reduced_model)

    df_se = 0.0
    with reduced.random.symbolic.blas_threads():
        if method == "bootstrap":
            df, df_se = bootstrap_df(reduced, n_boot or _REPLICATES, draw_entropy(seed), workers)
        elif isinstance(reduced, LinearFit):
            df, df_se = gaussian_df(reduced, exact=method == "exact")
        else:
            assert isinstance(reduced, LaplaceFit)
            if method == "local":
                df, df_se = local_df(reduced, workers)
            elif method == "sampled":
                df, df_se = sampled_df(reduced, n_refits, draw_entropy(seed), workers)
            else:
                df = refit_df(reduced, workers)
        loglik = reduced.conditional_loglik()
    result = ConditionalAIC(loglik, df, df_se, method, reduced_model)
    _refuse_impossible(fit, result)
    return result


def _require_optimum(fit: Fit) -> None:
    if fit.failure:
        raise ConvergenceError(f"{fit.formula} has no cAIC, because {fit.failure}")


def _refuse_impossible(fit: Fit, result: ConditionalAIC) -> None:
    """The last guard: a number that no model of this size could have is not returned."""
    least, most = fit.family.possible_df(fit.observed, fit.beta.size)
    most += fit.problem.dispersions - fit.family.dispersions
    slack = _STANDARD_ERRORS * result.df_se
    if not (math.isfinite(result.caic + slack) and least - slack <= result.df <= most + slack):
        raise ConvergenceError(
            f"{fit.formula} has no cAIC, because its degrees of freedom come to {result.df:.4g} "
            f"(log-likelihood {result.loglik:.4g}), where only {least:g} to {most:g} are possible; "
            "the fit is too unstable for a correction, so simplify the model"
        )
