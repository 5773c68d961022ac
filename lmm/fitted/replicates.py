"""Refits to simulated responses, for the bootstraps of the cAIC, the intervals and the checks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from lmm.engine.problem import Effort, Fit, Problem
from lmm.engine.work_space import refit_space
from lmm.errors import ConvergenceError, ConvergenceWarning, DataError, describe_failures, notify
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import stream

_Value = TypeVar("_Value")
_Fit = TypeVar("_Fit", bound=Fit)

# A simulated response can have no finite estimate: in cbpp, now and then no case falls in the last
# period. Such replicates tend to be the extreme ones, and beyond this share the rest say little.
TOLERATED = 0.1

# Weights that add up to more rows than this are not written out: hundreds of refits take hours.
_MOST_ROWS = 10_000_000


def surviving(
    results: Sequence[_Value | str], *, if_few_fail: str, if_many_fail: str
) -> list[_Value]:
    """The values of the replicates that have one. Any other result is the reason why not."""
    count = len(results)
    failures = {f"replicate {k + 1}": why for k, why in enumerate(results) if isinstance(why, str)}
    if failures:
        report = describe_failures("of simulated responses", failures, count)
        if len(failures) > TOLERATED * count:
            raise ConvergenceError(f"{if_many_fail}: {report}")
        notify(f"{if_few_fail}: {report}", ConvergenceWarning)
    return [value for value in results if not isinstance(value, str)]


def effort_of_replicates(fit: Fit) -> Effort:
    """Responses drawn from the model have no outliers, so only the fit's rivals call for more."""
    return "thorough" if fit.rivals() else "plain"


def refit_to(problem: Problem, y: Floats, effort: Effort) -> Fit | str:
    """The verified fit to a simulated response, or why it has none."""
    try:
        refitted = problem.with_values(y).solve(native=True, effort=effort)
    except DataError as error:
        return str(error)
    return refitted.failure or refitted


def ready_to_draw(fit: Fit) -> Fit:
    """The same fit, with its repeated rows written out if each needs a draw of its own.

    Their mean would hide their spread, from which a dispersion is estimated.
    """
    w = _copies(fit)
    if not _spread_matters(fit) or (w != np.rint(w)).any() or w.sum() > _MOST_ROWS:
        return fit.for_refits()
    rows = np.repeat(np.arange(w.size), np.maximum(w, 1).astype(np.int64))
    return _with_rows(fit, rows, np.minimum(w, 1)[rows]).for_refits()


def with_one_copy_apart(fit: _Fit) -> tuple[_Fit, Floats]:
    """The same fit with one copy of each repeated row apart from the rest, unless they pool.

    Also how many rows each stands for, which is none for those others.
    """
    w = _copies(fit)
    if not _spread_matters(fit):
        return fit, np.sign(fit.observed.weights)
    repeated = np.flatnonzero(w > 1)
    rows = np.append(np.arange(w.size), repeated)
    apart = _with_rows(fit, rows, np.append(np.minimum(w, 1), w[repeated] - 1))
    return apart, np.append(np.maximum(w, w > 0), np.zeros(repeated.size))


def _copies(fit: Fit) -> Floats:
    """How many identical rows each stands for."""
    return fit.observed.weights / fit.given.size


def _spread_matters(fit: Fit) -> bool:
    return bool(not fit.family.pools and _copies(fit).max() > 1)


def _with_rows(fit: _Fit, rows: Ints, weights: Floats) -> _Fit:
    design = fit.design
    long = replace(
        design,
        rows=design.rows[rows],
        index=design.index[rows],
        response=replace(design.response, values=design.response.values[rows]),
        X=design.X[rows],
        terms=tuple(replace(t, codes=t.codes[rows], values=t.values[rows]) for t in design.terms),
        weights=weights,
        offset=design.offset[rows],
        offset_argument=None,
        side=design.side.take(rows),
    )
    return cast(_Fit, fit.problem.with_design(long).solve())


def bootstrapped(
    fit: Fit,
    statistics: Callable[[Fit], Floats],
    count: int,
    entropy: int,
    workers: Workers,
    *,
    if_few_fail: str,
    if_many_fail: str,
) -> Floats:
    """A row of statistics for each refit to a response with new random effects."""
    task = _Replicates(ready_to_draw(fit), effort_of_replicates(fit), statistics, entropy)
    space = refit_space(task.fit.problem)
    results = workers.map(task, np.arange(count), "bootstrap", work_space=space)
    return np.array(surviving(results, if_few_fail=if_few_fail, if_many_fail=if_many_fail))


@dataclass(frozen=True, eq=False)
class _Replicates:
    """The task that a worker runs on the numbers of some replicates."""

    fit: Fit
    effort: Effort
    statistics: Callable[[Fit], Floats]
    entropy: int

    def __call__(self, numbers: Ints) -> list[Floats | str]:
        return [self._replicate(number) for number in numbers.tolist()]

    def _replicate(self, number: int) -> Floats | str:
        """The statistics of one simulated response, or why it has none."""
        problem, rng = self.fit.problem, stream(number, self.entropy)
        eta = self._with_new_effects(rng)
        try:
            y = self.fit.sampler()(rng, eta)
        except DataError as error:
            return str(error)
        if isinstance(refitted := refit_to(problem, y, self.effort), str):
            return refitted
        return self.statistics(refitted)

    def _with_new_effects(self, rng: np.random.Generator) -> Floats:
        """eta with each group's effects drawn afresh. A smooth without groups keeps its curve."""
        fit = self.fit
        change = math.sqrt(fit.scale) * rng.standard_normal(fit.u.size) - fit.u
        eta, effects = fit.eta.copy(), replace(fit, u=change).effects()
        for term, b in zip(fit.design.terms, effects, strict=True):
            if len(term.levels) > 1:
                eta += (term.values * b[term.codes]).sum(axis=1)
        return eta
