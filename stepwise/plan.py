"""From the caller's options to a search that is ready to run, on any response."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from caic import caic
from caic.methods import RANDOM, choose
from lmm.design import Response
from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.formula.smooth import BASES
from lmm.gaussian.problem import LinearFit
from lmm.runtime.options import check_choice, check_count, check_flag
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import draw_entropy
from stepwise import moves
from stepwise.candidates import Candidates, Sides, read_candidates, read_sides
from stepwise.history import Trace
from stepwise.sample import fix_sample
from stepwise.scope import Scope, build_rules, build_scope
from stepwise.search import Search
from stepwise.subsets import every_model
from stepwise.terms import Move
from stepwise.trial import Judge

_DIRECTIONS = {
    "backward": ("backward",),
    "forward": ("forward",),
    "both": ("forward", "backward"),
    "all": ("all",),
}
_CAIC_OPTIONS = frozenset(inspect.signature(caic).parameters) - {"model"}


class Request(NamedTuple):
    """The options of `step_caic` that decide what it selects, as plain data. They are stored."""

    direction: str
    groups: list[str]
    slopes: list[str]
    fixed: list[str]
    sides: dict[str, list[str | None]]
    keep: str | None
    select_fixed: bool
    select_correlations: bool
    allow_no_intercept: bool
    allow_use_across: bool
    max_slopes: int | None
    bs_type: str
    max_steps: int | None
    max_models: int
    caic_options: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Plan:
    """A search before its first fit. `subsets` are the moves of the direction "all"."""

    start: Fit
    request: Request
    candidates: Candidates
    scope: Scope
    judge: Judge
    subsets: list[Move]

    def begin(self, workers: Workers, n_best: int, trace: Trace, **caic_options: Any) -> Search:
        """The search, with its start scored. These options say how each cAIC shares its work."""
        judge = replace(self.judge, options={**self.judge.options, **caic_options}, scores={})
        search = Search(judge, self.scope, self.subsets, workers, n_best, trace)
        search.begin(self.start)
        return search

    def run(self, search: Search) -> bool:
        """Take it to its end, and return False if `max_steps` came first."""
        return search.run(_DIRECTIONS[self.request.direction], self.request.max_steps)

    def for_response(self, response: Response) -> Plan:
        """The same search of another response on its rows."""
        sample = replace(self.judge.sample, response=response)
        start = self.start.problem.with_response(response).optimise()
        return replace(self, start=start, judge=replace(self.judge, sample=sample))


def plan_search(start: Fit, request: Request) -> Plan:
    """Check the options, and fix the rows and the scope. The plan's request has any seed drawn."""
    _check(request)
    request = request._replace(caic_options=_with_one_seed(start, request.caic_options))
    design, options = start.design, dict(request.caic_options)
    candidates = replace(
        read_candidates(design, request.groups, request.slopes, request.fixed),
        sides=read_sides(request.sides),
    )
    sides = [side for offered in candidates.sides.values() for side in offered]
    _check_sides(start, candidates.sides)
    if any(sides) or design.side.formulas:  # one method, also for the models without them
        options["method"] = _method_for_sides(start, options)
    if request.fixed and not request.select_fixed:
        raise OptionError("fixed_candidates cannot be added when select_fixed=False; drop one")
    sample = fix_sample(design, candidates.effects, candidates.labels, sides)
    rules = build_rules(
        design,
        sample,
        request.keep,
        select_fixed=request.select_fixed,
        no_intercept=request.allow_no_intercept,
    )
    scope = build_scope(
        start,
        candidates,
        sample,
        rules,
        bs_type=request.bs_type,
        max_slopes=request.max_slopes,
        allow_use_across=request.allow_use_across,
        select_correlations=request.select_correlations,
    )
    if request.direction == "forward" and not moves.forward(scope.start, scope):
        raise OptionError(
            f"a forward search has nothing to add to {design.formula}; name new variables in "
            "group_candidates, slope_candidates or fixed_candidates (a slope needs a grouping "
            "factor, and is limited by max_slopes and allow_use_across)"
        )
    subsets = every_model(scope, request.max_models) if request.direction == "all" else []
    return Plan(start, request, candidates, scope, Judge(sample, rules, options, {}), subsets)


def _check(request: Request) -> None:
    check_choice("direction", request.direction, _DIRECTIONS)
    check_choice("bs_type", request.bs_type, BASES)
    for name in "select_fixed", "select_correlations", "allow_no_intercept", "allow_use_across":
        check_flag(name, getattr(request, name))
    check_flag("allow_unconverged", request.caic_options["allow_unconverged"])
    check_count("max_models", request.max_models, 1)
    for name in "max_slopes", "max_steps":
        if (limit := getattr(request, name)) is not None:
            check_count(name, limit, 0)
    for name in request.caic_options:
        if name not in _CAIC_OPTIONS:
            hint = "; candidates come from the data of the model's fit" if name == "data" else ""
            raise TypeError(f"step_caic() got an unexpected keyword argument {name!r}{hint}")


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


def _with_one_seed(start: Fit, options: dict[str, Any]) -> dict[str, Any]:
    """The options of the cAIC, with a seed that gives every model the same random numbers, if any.

    "auto" then means one method for all, since they have the same family and rows.
    """
    seed = options.get("seed")
    if choose(start.problem, options) in RANDOM and (
        seed is None or isinstance(seed, np.random.Generator)
    ):
        seed = draw_entropy(seed)
    return options | {"seed": None if isinstance(seed, np.random.Generator) else seed}
