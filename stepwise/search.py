"""The search: at each step, try every new model one move away and take the best."""

import time
from bisect import insort
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from caic.marginal import Marginal
from lmm.engine.problem import Fit
from lmm.engine.work_space import candidate_space
from lmm.errors import ConvergenceError, collected
from lmm.formula import Term
from lmm.runtime.parallel import Workers
from stepwise import moves
from stepwise.history import Row, Trace, row_of
from stepwise.retreat import Retreat
from stepwise.scope import Scope
from stepwise.terms import Move
from stepwise.trial import Attempts, Failed, Judge, Scored, Trial

# Values of the cAIC this close are tied. Two fits of one model agree much better than this.
TIE = 1e-4

# A candidate that is quicker than this holds the GIL for most of its time, so threads only wait.
THREAD_SECONDS = 0.02

# The models of a batch are all in memory until it ends.
_BATCH_PER_THREAD = 2


class Search:
    """The state of a search. It tries no model twice, so it always ends.

    Attributes
    ----------
    rows
        The history so far.
    fixed_tried
        The fixed terms of every model tried, in order of appearance.
    correlated
        The marginal AIC of every model scored that has a correlation of the residuals.
    """

    def __init__(
        self,
        judge: Judge,
        scope: Scope,
        subsets: list[Move],
        workers: Workers,
        n_best: int,
        trace: Trace,
    ) -> None:
        self._judge, self._scope, self._subsets, self._workers = judge, scope, subsets, workers
        self._n_best, self._trace = n_best, trace
        self._tried: set[Hashable] = set()
        self._leaders: list[Scored] = []
        self._seconds = 0.0
        self._here: Scored | Retreat
        self.rows: list[Row] = []
        self.correlated: dict[str, Marginal] = {}
        self.fixed_tried: dict[Term, None] = dict.fromkeys(scope.start.fixed)

    @property
    def current(self) -> Scored:
        """The trial of the model that the search stands at, once it has run."""
        assert isinstance(self._here, Scored)
        return self._here

    def begin(self, fit: Fit) -> None:
        """Score the starting model. It may lack a cAIC, but any other error is the caller's."""
        began, start = time.perf_counter(), Move("start", self._scope.start)
        trial: Trial
        with collected() as notices:
            fit = self._judge.sample.refitted(fit)
            try:
                trial = self._record(replace(self._judge.assess(start, fit), notices=notices))
            except ConvergenceError as error:
                trial = Failed(start, str(fit.design.formula), str(error), notices)
        self._seconds = time.perf_counter() - began
        self._tried.add(self._scope.start.key)
        self._here = trial if isinstance(trial, Scored) else Retreat(fit, trial.reason)
        self.rows.append(row_of(trial, 0, "start")._replace(chosen=True))
        self._trace.start(self.rows[0])

    def run(self, directions: tuple[str, ...], max_steps: int | None) -> bool:
        """Search, and return False if `max_steps` came first. Some model must have a cAIC."""
        finished = self._alternate(directions, max_steps)
        if isinstance(self._here, Retreat):
            raise self._here.dead_end(len(self.rows) - 1, directions, finished=finished)
        return finished

    def best(self) -> list[Scored]:
        """The current model, and then the best of the others."""
        others = [trial for trial in self._leaders if not _is_same(trial, self.current)]
        return [self.current, *others][: self._n_best]

    def _alternate(self, directions: tuple[str, ...], max_steps: int | None) -> bool:
        """Take the directions in turn until none leads further, or `max_steps` comes first."""
        steps = stalled = 0
        turns = cycle(directions)
        while stalled < len(directions):
            direction = next(turns)
            candidates = self._candidates(direction)
            if candidates and steps == max_steps:
                return False
            steps += bool(candidates)
            moved = bool(candidates) and self._step(steps, direction, candidates)
            stalled = 0 if moved else stalled + 1
        return True

    def _candidates(self, direction: str) -> list[Move]:
        """The moves of the next step."""
        here, scope = self._here, self._scope
        if direction == "all":
            return self._untried(self._subsets)
        if isinstance(here, Retreat):
            candidates = self._untried(here.neighbours(direction, scope))
            return candidates if here.affords(candidates) else []
        if direction == "forward":
            found = moves.forward(here.terms, scope)
        else:
            found = moves.backward(here.terms, scope)
            found += moves.other_reductions(here.move.terms, here.terms, scope)
        return self._untried(found)

    def _untried(self, found: list[Move]) -> list[Move]:
        """The new moves, simplest first: one that reduces to another then finds it scored."""
        distinct: dict[Hashable, Move] = {}
        for move in found:
            if move.terms.key not in self._tried:
                distinct.setdefault(move.terms.key, move)
        return sorted(distinct.values(), key=lambda move: move.terms.size)

    def _step(self, number: int, direction: str, candidates: list[Move]) -> bool:
        """Move to the best candidate if one beats the current model, or else widen a retreat."""
        parent, first, chosen = self._here, len(self.rows), None
        caic = parent.score.caic if isinstance(parent, Scored) else None
        self._trace.step(number, direction, parent.fit.formula, caic)
        self._tried.update(move.terms.key for move in candidates)
        self.fixed_tried |= dict.fromkeys(term for move in candidates for term in move.terms.fixed)
        for trial in self._attempt(candidates, parent.fit):
            if not isinstance(trial, Failed):
                trial = self._record(trial)
                if isinstance(self._here, Retreat) or _beats(trial, self._here):
                    self._here, chosen = trial, len(self.rows)
            self.rows.append(row_of(trial, number, direction))
        if chosen is not None:
            self.rows[chosen] = self.rows[chosen]._replace(chosen=True)
        self._trace.candidates(self.rows[first:])
        if isinstance(self._here, Retreat) and direction == "backward":
            self._here = self._here.beyond(candidates)
        return self._here is not parent

    def _attempt(self, candidates: list[Move], parent: Fit) -> Iterator[Trial]:
        """The trials in order: on the workers while they are slow, and otherwise on this thread."""
        if self._workers.executor:
            task = Attempts(self._judge, parent, candidates)
            yield from self._workers.map(task, np.arange(len(candidates)), "candidates")
            return
        done = 0
        while done < len(candidates):
            slow = self._seconds > THREAD_SECONDS
            threads = self._workers.threads(candidate_space(parent.problem)) if slow else 1
            batch = candidates[done : done + (_BATCH_PER_THREAD * threads if threads > 1 else 1)]
            task, numbers = Attempts(self._judge, parent, batch), np.arange(len(batch))
            began = time.perf_counter()
            if batch[1:]:
                trials = replace(self._workers, n_jobs=threads).map(task, numbers, "candidates")
            else:
                trials = task(numbers)
            self._seconds = time.perf_counter() - began
            yield from trials
            done += len(batch)

    def _record(self, trial: Scored) -> Scored:
        """Remember a trial's score. The first for a model stands, however the work was shared."""
        key = trial.reduced.key
        if (first := self._judge.scores.setdefault(key, trial.score)) is not trial.score:
            trial = replace(trial, score=first)
        self._tried.add(trial.terms.key)
        if trial.terms.side.correlation:
            self.correlated[trial.fit.formula] = Marginal.of(trial.fit)
        if self._n_best > 1 and not any(_is_same(trial, other) for other in self._leaders):
            insort(self._leaders, trial, key=lambda leader: leader.score.caic)
            del self._leaders[self._n_best :]
        return trial


def _is_same(trial: Scored, other: Scored) -> bool:
    """Whether two are one fit, as when the boundary or a collinear term leaves no difference."""
    if abs(trial.score.caic - other.score.caic) > TIE:
        return False
    gap = np.abs(trial.fit.eta - other.fit.eta)[trial.fit.observed.weights > 0].max()
    return trial.reduced.key == other.reduced.key or gap < TIE * trial.fit.scale**0.5


def _beats(trial: Scored, other: Scored) -> bool:
    gain = other.score.caic - trial.score.caic
    if abs(gain) > TIE:
        return gain > 0
    return trial.complexity < other.complexity
