"""Refits to simulated responses, for the bootstraps of the cAIC and of the intervals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from lmm.engine.problem import Effort, Fit, Problem
from lmm.errors import ConvergenceError, ConvergenceWarning, DataError, describe_failures, notify
from lmm.runtime.arrays import Floats, Ints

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
