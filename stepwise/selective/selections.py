"""A search or a comparison, in a form that can be run again on a changed response."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from caic.comparison import Comparison, compared_in, score_together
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

# Each repeat is one task of a worker, so it shares out no work of its own.
_ALONE: dict[str, Any] = {"n_jobs": 1, "executor": None, "progress": False}


@dataclass(frozen=True, eq=False)
class Selection(ABC):
    """A way to choose a model, the fit that it chose, and how many models it tried."""

    fit: Fit
    tried: int

    @abstractmethod
    def choose(self, change: Floats) -> Hashable:
        """Which model it takes once this is added to the response, on the rows of `fit`."""

    @abstractmethod
    def verify(self) -> Hashable:
        """Which it takes as the response is. That must be the model of `fit`."""

    def twins(self) -> Sequence[tuple[object, object]]:
        """What an executor may be sent in a lighter form."""
        return []


@dataclass(frozen=True, eq=False)
class _Search(Selection):
    plan: Plan
    caic: float

    def choose(self, change: Floats) -> Hashable:
        return self._run(change)[0]

    def verify(self) -> Hashable:
        key, caic = self._run(np.zeros(self.fit.eta.size))
        if abs(caic - self.caic) > TIE:
            raise OptionError(
                f"the search now ends at a cAIC of {caic:.4f}, not {self.caic:.4f}; run step_caic "
                "again, and pass the new result"
            )
        return key

    def twins(self) -> Sequence[tuple[object, object]]:
        return self.plan.judge.sample.twins()

    def _run(self, change: Floats) -> tuple[Hashable, float]:
        plan = self.plan.for_response(_changed(self.fit, change))
        search = plan.begin(Workers(1, False), 1, Trace(False), **_ALONE)
        plan.run(search)
        return search.current.reduced.key, search.current.score.caic


@dataclass(frozen=True, eq=False)
class _Ranking(Selection):
    fits: Mapping[Hashable, Fit]
    rows: Mapping[Hashable, Ints]
    best: Hashable
    options: Mapping[str, Any]

    def choose(self, change: Floats) -> Hashable:
        """Models that are tied count as one, lest rounding choose between two spellings."""
        models = {}
        for name, fit in self.fits.items():
            own = np.zeros(fit.eta.size)
            own[self.rows[name]] = change[self.rows[self.best]]
            models[name] = MixedModel(fit.problem.with_response(_changed(fit, own)).optimise())
        scores = {name: x.caic for name, x in score_together(models, self.options).items()}
        winner = min(scores, key=scores.__getitem__)
        return self.best if scores[self.best] <= scores[winner] + TIE else winner

    def verify(self) -> Hashable:
        if (winner := self.choose(np.zeros(self.fit.eta.size))) != self.best:
            raise OptionError(
                f"the comparison now prefers model {winner!r} to {self.best!r}; give compare a "
                "whole number as its seed, or an exact method"
            )
        return winner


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
    plan = plan_search(fit_of(start), Request(**request))
    return _Search(fit, len(result.history), plan.for_repeats(), result.caic)


def _ranking_in(comparison: Comparison, entropy: int) -> Selection:
    fits, options = fits_of(comparison.models), {**comparison.options, **_ALONE}
    for fit in fits.values():
        _require_linear(fit)
    if comparison.transformed:
        raise OptionError("selective inference cannot follow a choice between transforms of y")
    if options.get("method") == "bootstrap" and not isinstance(
        options.get("seed"), int | np.integer
    ):
        options["seed"] = entropy
    rows = dict(zip(fits, match_rows(fits), strict=True))
    return _Ranking(fits[comparison.best], len(fits), fits, rows, comparison.best, options)


def _require_linear(fit: Fit) -> None:
    if not isinstance(fit, LinearFit):
        raise OptionError(
            f"selective inference is for linear models, not {fit.family.name} with the "
            f"{fit.family.link} link; test the selected model on rows that did not select it"
        )


def _changed(fit: Fit, change: Floats) -> Response:
    return replace(fit.design.response, values=fit.design.response.values + change)
