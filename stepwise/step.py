"""Stepwise selection by the conditional AIC (Saefken et al. 2021, section 5)."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from caic.marginal import Marginal, report_absorbed_correlation
from lmm import MixedModel
from lmm.formula.side import SIDE_NAMES
from lmm.gaussian.problem import LinearFit
from lmm.model import fit_of
from lmm.runtime.blas import single_threaded_blas
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_count, check_flag
from lmm.runtime.parallel import Workers
from stepwise import notices
from stepwise.candidates import listed, listed_sides
from stepwise.history import Trace
from stepwise.plan import Plan, Request, plan_search
from stepwise.result import StepResult


@guarded("searching")
def step_caic(
    model: MixedModel,
    *,
    direction: str = "backward",
    group_candidates: Iterable[str] = (),
    slope_candidates: Iterable[str] = (),
    fixed_candidates: Iterable[str] = (),
    correlation_candidates: Iterable[str | None] = (),
    dispersion_candidates: Iterable[str | None] = (),
    zero_candidates: Iterable[str | None] = (),
    keep: str | None = None,
    select_fixed: bool = True,
    select_correlations: bool = True,
    allow_no_intercept: bool = True,
    allow_use_across: bool = False,
    max_slopes: int | None = 2,
    bs_type: str = "tp",
    max_steps: int | None = None,
    max_models: int = 4096,
    n_best: int | None = None,
    allow_unconverged: bool = False,
    trace: bool = False,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    **caic_options: Any,
) -> StepResult:
    """Search for the model with the lowest conditional AIC, one move at a time.

    Each step fits the models that are one move away and takes the best, until none improves. Ties
    go to the simpler model. All have the same rows, family, weights, offset and REML setting.

    Parameters
    ----------
    model
        Where to start: any result of `fit_lmer` or `fit_glmer`. Candidates come from its data.
    direction
        "backward" simplifies and "forward" extends. "both" alternates, starting forward. "all"
        scores every model that such moves can reach, in one step.
    group_candidates
        Columns that may become grouping factors. `a:b` crosses two; `a/b` offers `a` and `b:a`.
    slope_candidates
        Columns that may become random slopes. A slope brings its fixed effect, if that is absent.
    fixed_candidates
        Columns that may enter as linear terms, and then become smooth if they are numeric with at
        least 10 distinct values; or smooths written out, such as "t2(x, z)", which enter as such.
        Here and among the slopes, "a:b" or "a*b" offers an interaction and the terms within it.
    correlation_candidates, dispersion_candidates, zero_candidates
        Values for `correlation`, `dispformula` and `ziformula`. Every step tries each, and a
        backward step tries none at all too. Without candidates, a Gaussian start's stay. In any
        other model, the terms of the start's and the candidates' also come and go one at a time.
    keep
        Terms of the model that must stay, as a right-hand side: "s(x0) + x2 + (1|fac)".
    select_fixed
        Whether fixed terms and smooths are searched, as well as the random part.
    select_correlations
        Whether a move may add or drop a correlation, or add an uncorrelated effect.
    allow_no_intercept
        Whether a grouping factor may lose its intercept while it has slopes.
    allow_use_across
        Whether a slope of one grouping factor may be added to another as well.
    max_slopes
        No slope is added to a grouping factor that has this many. None sets no limit.
    bs_type
        The basis of the smooths that are added.
    max_steps
        The most steps to take. None sets no limit.
    max_models
        The most models that "all" may stand for. More is an error, before any is fitted.
    n_best
        The number of models to return in `best_models`: by default one, or under "all" every one.
    allow_unconverged
        Whether a model whose optimum was not verified can be chosen.
    trace
        Whether to print each step.
    n_jobs
        The number of threads, by default all cores. It never changes the result.
    executor
        Any `concurrent.futures.Executor`, to fit and score the candidates on instead.
    **caic_options
        Options of `caic`, such as `method`, `boundary` and `seed`. One seed serves every model.

    Raises
    ------
    DataError, OptionError
        If a candidate is not in the data, a kept term is not in the model, or a forward search has
        nothing to add.
    ConvergenceError
        If no model that the search reaches has a cAIC. Otherwise one that has none, even the
        start, is only recorded in `history`.

    Warns
    -----
    DroppedRowsWarning
        If a candidate has missing values. Those rows are left out of every model.
    SelectionWarning
        If a significant fixed term was left out that the random effects can stand in for, if a
        backward search is given candidates, if a step is won by less than the errors of the df, or
        if the marginal AIC clearly prefers another correlation of the residuals.
    """
    start = fit_of(model, "step_caic starts from")
    check_flag("trace", trace)
    if n_best is not None:
        check_count("n_best", n_best, 1)
    sides = correlation_candidates, dispersion_candidates, zero_candidates
    workers = Workers(n_jobs, caic_options.pop("progress", None), executor)
    request = Request(
        direction=direction,
        groups=listed("group_candidates", group_candidates),
        slopes=listed("slope_candidates", slope_candidates),
        fixed=listed("fixed_candidates", fixed_candidates),
        sides=dict(zip(SIDE_NAMES, map(listed_sides, sides), strict=True)),
        keep=keep,
        select_fixed=select_fixed,
        select_correlations=select_correlations,
        allow_no_intercept=allow_no_intercept,
        allow_use_across=allow_use_across,
        max_slopes=max_slopes,
        bs_type=bs_type,
        max_steps=max_steps,
        max_models=max_models,
        caic_options=caic_options | {"allow_unconverged": allow_unconverged},
    )
    plan, account = plan_search(start, request), Trace(trace)
    workers, shares = _share_work(plan, workers)
    with single_threaded_blas(), workers.sharing(plan.judge.sample.twins) as workers:
        search = plan.begin(workers, n_best or len(plan.subsets) + 1, account, **shares)
        notices.report_unused(plan.candidates, direction)
        finished = plan.run(search)
        notices.repeat_notices(search.current)
        notices.report_close_calls(search.rows)
        chosen = Marginal.of(search.current.fit)
        report_absorbed_correlation("the model selected", chosen, search.correlated)
        # A search that was cut short has not declined the terms that it has yet to add.
        judged = search.fixed_tried if finished else plan.scope.start.fixed
        notices.report_absorbed(search.current, judged, plan.judge)
    models = [model if best.fit is start else MixedModel(best.fit) for best in search.best()]
    result = StepResult(
        models,
        search.current.score.caic,
        search.rows,
        finished=finished,
        origin=(model, plan.request._asdict()),
    )
    account.end(result)
    return result


def _share_work(plan: Plan, workers: Workers) -> tuple[Workers, dict[str, Any]]:
    """The workers for candidates, and the options that give each cAIC its own.

    A cAIC that needs refits has many more of those than a step has candidates, so it takes the
    threads and the candidates wait their turn. An executor always gets whole candidates.
    """
    if workers.executor:
        return workers, {"n_jobs": 1, "progress": False}
    if isinstance(plan.start, LinearFit) and plan.judge.options.get("method") != "bootstrap":
        return workers, {"n_jobs": 1, "progress": workers.progress}
    return replace(workers, n_jobs=1), {"n_jobs": workers.n_jobs, "progress": workers.progress}
