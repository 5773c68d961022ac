"""Stepwise selection by the conditional AIC (Saefken et al. 2021, section 5)."""

import inspect
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from caic import caic
from caic.marginal import Marginal, report_absorbed_correlation
from caic.methods import RANDOM, choose
from lmm import MixedModel
from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.formula.smooth import BASES
from lmm.gaussian.problem import LinearFit
from lmm.model import fit_of
from lmm.runtime.blas import single_threaded_blas
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_choice, check_count, check_flag
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import draw_entropy
from stepwise import moves, notices
from stepwise.history import Trace
from stepwise.result import StepResult
from stepwise.sample import fix_sample
from stepwise.scope import Sides, build_rules, build_scope, read_candidates, read_sides
from stepwise.search import Search
from stepwise.trial import Judge

_DIRECTIONS = {"backward": ("backward",), "forward": ("forward",), "both": ("forward", "backward")}
_CAIC_OPTIONS = frozenset(inspect.signature(caic).parameters) - {"model"}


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
    n_best: int = 1,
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
        "backward" simplifies and "forward" extends. "both" alternates, starting forward.
    group_candidates
        Columns that may become grouping factors. `a:b` crosses two; `a/b` offers `a` and `b:a`.
    slope_candidates
        Columns that may become random slopes. A slope brings its fixed effect, if that is absent.
    fixed_candidates
        Columns that may enter as linear terms, and then become smooth if they are numeric with at
        least 10 distinct values; or smooths written out, such as "t2(x, z)", which enter as such.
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
    n_best
        The number of models to return in `best_models`.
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
    check_choice("direction", direction, _DIRECTIONS)
    check_choice("bs_type", bs_type, BASES)
    check_flag("select_fixed", select_fixed)
    check_flag("select_correlations", select_correlations)
    check_flag("allow_no_intercept", allow_no_intercept)
    check_flag("allow_use_across", allow_use_across)
    check_flag("allow_unconverged", allow_unconverged)
    check_flag("trace", trace)
    check_count("n_best", n_best, 1)
    for name, limit in ("max_slopes", max_slopes), ("max_steps", max_steps):
        if limit is not None:
            check_count(name, limit, 0)
    options = _for_every_model(start, caic_options)

    design = start.design
    candidates = replace(
        read_candidates(design, group_candidates, slope_candidates, fixed_candidates),
        sides=read_sides(
            correlation=correlation_candidates,
            dispformula=dispersion_candidates,
            ziformula=zero_candidates,
        ),
    )
    sides = [side for offered in candidates.sides.values() for side in offered]
    _check_sides(start, candidates.sides)
    if any(sides) or design.side.formulas:  # one method, also for the models without them
        options["method"] = _method_for_sides(start, options)
    workers, options = _share_work(start, n_jobs, executor, options)
    if (candidates.fixed or candidates.smooths) and not select_fixed:
        raise OptionError("fixed_candidates cannot be added when select_fixed=False; drop one")
    sample = fix_sample(design, candidates.effects, candidates.labels, sides)
    rules = build_rules(
        design, sample, keep, select_fixed=select_fixed, no_intercept=allow_no_intercept
    )
    scope = build_scope(
        start,
        candidates,
        sample,
        rules,
        bs_type=bs_type,
        max_slopes=max_slopes,
        allow_use_across=allow_use_across,
        select_correlations=select_correlations,
    )
    if direction == "forward" and not moves.forward(scope.start, scope):
        raise OptionError(
            f"a forward search has nothing to add to {model.formula}; name new variables in "
            "group_candidates, slope_candidates or fixed_candidates (a slope needs a grouping "
            "factor, and is limited by max_slopes and allow_use_across)"
        )

    judge = Judge(sample, rules, options | {"allow_unconverged": allow_unconverged}, {})
    account = Trace(trace)
    with single_threaded_blas(), workers.sharing(sample.twins) as workers:
        search = Search(judge, scope, workers, n_best, account)
        search.begin(start)
        notices.report_unused(candidates, direction)
        finished = search.run(_DIRECTIONS[direction], max_steps)
        notices.repeat_notices(search.current)
        notices.report_close_calls(search.rows)
        chosen = Marginal.of(search.current.fit)
        report_absorbed_correlation("the model selected", chosen, search.correlated)
        # A search that was cut short has not declined the terms that it has yet to add.
        judged = search.fixed_tried if finished else scope.start.fixed
        notices.report_absorbed(search.current, judged, judge)
    models = [model if best.fit is start else MixedModel(best.fit) for best in search.best()]
    result = StepResult(models, search.current.score.caic, search.rows, finished=finished)
    account.end(result)
    return result


def _check_sides(start: Fit, offered: Sides) -> None:
    family = start.family
    for part, option, possible, kind in (
        ("correlation", "correlation", isinstance(start, LinearFit), "Gaussian models"),
        ("dispformula", "dispersion", family.dispersions, "families with a dispersion"),
        ("ziformula", "zero", family.discrete, "families of counts"),
    ):
        if part in offered and not possible:
            raise OptionError(f"{option}_candidates are for {kind}, not this {family.name} model")


def _method_for_sides(start: Fit, options: dict[str, Any]) -> str:
    method = options.get("method", "auto")
    if isinstance(start, LinearFit):
        return "bootstrap" if method == "bootstrap" else "exact"
    return "bootstrap" if choose(start.problem, options) == "bootstrap" else "local"


def _for_every_model(start: Fit, options: dict[str, Any]) -> dict[str, Any]:
    """The options of the cAIC, with a seed that gives every model the same random numbers, if any.

    "auto" then means one method for all, since they have the same family and rows.
    """
    for name in options:
        if name not in _CAIC_OPTIONS:
            hint = "; candidates come from the data of the model's fit" if name == "data" else ""
            raise TypeError(f"step_caic() got an unexpected keyword argument {name!r}{hint}")
    seed = options.get("seed")
    if choose(start.problem, options) in RANDOM and (
        seed is None or isinstance(seed, np.random.Generator)
    ):
        seed = draw_entropy(seed)
    return options | {"seed": seed}


def _share_work(
    start: Fit, n_jobs: int | None, executor: Executor | None, options: dict[str, Any]
) -> tuple[Workers, dict[str, Any]]:
    """The workers for candidates, and the options that give each cAIC its own.

    A cAIC that needs refits has many more of those than a step has candidates, so it takes the
    threads and the candidates wait their turn. An executor always gets whole candidates.
    """
    workers = Workers(n_jobs, options.get("progress"), executor)
    if executor:
        return workers, options | {"n_jobs": 1, "progress": False}
    if isinstance(start, LinearFit) and options.get("method") != "bootstrap":
        return workers, options | {"n_jobs": 1}
    return replace(workers, n_jobs=1), options | {"n_jobs": n_jobs}
