"""A search or a comparison, in a form that can be run again on a changed response."""

import time
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from caic import caic
from caic.comparison import Comparison, compared_in
from caic.methods import choose_together
from lmm import MixedModel
from lmm.design import Response
from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.fitted.comparable import match_rows
from lmm.gaussian.problem import LinearFit
from lmm.model import fit_of
from lmm.named import fits_of
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.parallel import Workers
from stepwise.history import Trace
from stepwise.plan import Plan, Request, plan_search
from stepwise.result import StepResult, origin_of
from stepwise.search import TIE
from stepwise.terms import Move
from stepwise.trial import Judge, Scored, Trial

# Each repeat is one task of a worker, so it shares out no work of its own.
_ALONE: dict[str, Any] = {"n_jobs": 1, "executor": None, "progress": False}

# The fits of a search are kept for its repeats, unless they have more rows than this in all.
_MOST_ROWS_KEPT = 5_000_000

# A direction is within a model's fixed part if its fit there leaves this share of it.
_SPANNED = 1e-10


@dataclass(frozen=True, eq=False)
class Selection(ABC):
    """A way to choose a model: the `fit` chosen, its name for it, and the seconds a model takes."""

    fit: Fit
    chosen: Hashable
    pace: float

    @abstractmethod
    def along(self, direction: Floats) -> Self:
        """The same, for changes in one direction alone.

        A model whose fixed part spans that direction keeps its cAIC, and needs no new fit.
        """

    @abstractmethod
    def repeats(self, change: Floats) -> bool:
        """Whether the same model wins once this is added to the response, on the rows of `fit`."""

    def twins(self) -> Sequence[tuple[object, object]]:
        """What an executor may be sent in a lighter form."""
        return []


@dataclass(frozen=True, eq=False)
class _Recalling(Judge):
    """It takes the `known` trials as they are, and adds the others to them if it `learns`."""

    known: dict[Hashable, Scored] = field(default_factory=dict)
    learns: bool = False

    def attempt(self, move: Move, parent: Fit) -> Trial:
        if known := self.known.get(move.terms.key):
            return replace(known, move=move)
        trial = super().attempt(move, parent)
        # Whether a model with a ridge is offered at all depends on the way to it.
        if self.learns and isinstance(trial, Scored) and not _has_ridge(trial):
            self.known[move.terms.key] = trial
        return trial


@dataclass(frozen=True, eq=False)
class _Search(Selection):
    plan: Plan
    trials: Mapping[Hashable, Scored]

    def along(self, direction: Floats) -> Self:
        known = {key: trial for key, trial in self.trials.items() if _spans(trial.fit, direction)}
        judge = _Recalling(**vars(self.plan.judge), known=known)
        return replace(self, plan=replace(self.plan, judge=judge), trials={})

    def repeats(self, change: Floats) -> bool:
        return (
            _end_of(self.plan.for_response(_changed(self.fit, change))).reduced.key == self.chosen
        )

    def twins(self) -> Sequence[tuple[object, object]]:
        return self.plan.judge.sample.twins()


@dataclass(frozen=True, eq=False)
class _Entrant:
    """A model of a comparison. `rows` are its observations, in an order that all share."""

    fit: Fit
    rows: Ints
    options: Mapping[str, Any]
    caic: float
    steady: bool = False

    def on_own_rows(self, change: Floats) -> Floats:
        own = np.zeros(self.fit.eta.size)
        own[self.rows] = change
        return own

    def score(self, change: Floats) -> float:
        if self.steady:
            return self.caic
        problem = self.fit.problem.with_response(_changed(self.fit, self.on_own_rows(change)))
        return caic(MixedModel(problem.optimise()), **self.options).caic


@dataclass(frozen=True, eq=False)
class _Ranking(Selection):
    entrants: Mapping[Hashable, _Entrant]

    def along(self, direction: Floats) -> Self:
        shared = direction[self.entrants[self.chosen].rows]
        entrants = {
            name: replace(own, steady=_spans(own.fit, own.on_own_rows(shared)))
            for name, own in self.entrants.items()
        }
        return replace(self, entrants=entrants)

    def repeats(self, change: Floats) -> bool:
        """Models that are tied count as one, lest rounding choose between two spellings."""
        best = self.entrants[self.chosen]
        least = best.score(shared := change[best.rows]) - TIE
        return all(own.score(shared) >= least for own in self.entrants.values())


def selection_in(result: object, entropy: int) -> Selection:
    """The selection that gave this result. `entropy` seeds a comparison that had no fixed seed."""
    if isinstance(result, StepResult):
        return _search_in(result)
    if comparison := compared_in(result):
        return _ranking_in(comparison, entropy)
    raise TypeError(
        "selective inference needs the result of step_caic, or the table that compare returned, "
        f"and not a copy or a part of it; this is a {type(result).__name__}"
    )


def _search_in(result: StepResult) -> Selection:
    _require_linear(fit := fit_of(result.model))
    if (origin := origin_of(result)) is None:
        raise OptionError("this search was stored without its options; run step_caic again")
    start, request = origin
    plan, tried = plan_search(fit_of(start), Request(**request)), len(result.history)
    plan = replace(plan, start=plan.judge.sample.refitted(plan.start))
    judge = _Recalling(**vars(plan.judge), learns=tried * fit.eta.size <= _MOST_ROWS_KEPT)
    began, end = time.perf_counter(), _end_of(replace(plan, judge=judge))
    if abs(end.score.caic - result.caic) > TIE:
        raise OptionError(
            f"the search now ends at a cAIC of {end.score.caic:.4f}, not {result.caic:.4f}; run "
            "step_caic again, and pass the new result"
        )
    return _Search(fit, end.reduced.key, (time.perf_counter() - began) / tried, plan, judge.known)


def _end_of(plan: Plan) -> Scored:
    plan.run(search := plan.begin(Workers(1, False), 1, Trace(False), **_ALONE))
    return search.current


def _ranking_in(comparison: Comparison, entropy: int) -> Selection:
    models, options, best, transformed = comparison
    for fit in (fits := fits_of(models)).values():
        _require_linear(fit)
    if transformed:
        raise OptionError("selective inference cannot follow a choice between transforms of y")
    options = {**options, **_ALONE}
    if not isinstance(options.get("seed"), int | np.integer):
        options["seed"] = entropy
    methods = choose_together((fit.problem for fit in fits.values()), options)
    entrants, began = {}, time.perf_counter()
    for (name, fit), rows, method in zip(fits.items(), match_rows(fits), methods, strict=True):
        own: dict[str, Any] = options | {"method": method}
        entrants[name] = _Entrant(fit, rows, own, caic(models[name], **own).caic)
    if min(own.caic for own in entrants.values()) < entrants[best].caic - TIE:
        raise OptionError(
            f"with other random numbers model {best!r} is not the best; give compare a whole "
            "number as its seed, or an exact method"
        )
    return _Ranking(fits[best], best, (time.perf_counter() - began) / len(fits), entrants)


def _spans(fit: Fit, direction: Floats) -> bool:
    fixed, weights = fit.problem.fixed, fit.design.weights
    left = direction - fixed.times(fixed.regress(weights * direction))
    return bool(weights @ left**2 <= _SPANNED**2 * (weights @ direction**2))


def _has_ridge(trial: Scored) -> bool:
    """Whether it may have one. A fit that has shed effects no longer tells."""
    return bool(trial.fit.problem.ridges.count) or trial.terms.key != trial.move.terms.key


def _require_linear(fit: Fit) -> None:
    if not isinstance(fit, LinearFit):
        raise OptionError(
            f"selective inference is for linear models, not {fit.family.name} with the "
            f"{fit.family.link} link; test the selected model on rows that did not select it"
        )


def _changed(fit: Fit, change: Floats) -> Response:
    return replace(fit.design.response, values=fit.design.response.values + change)
