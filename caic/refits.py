"""The degrees of freedom of Poisson and Bernoulli models, from one refit for each row."""

from collections.abc import Sequence

import numpy as np

from caic.changes import Changes, changes_of
from glmm.linearised import linearise
from glmm.problem import LaplaceFit
from glmm.refits import Refitter, Start, starts_of
from lmm.design.data.labels import listing
from lmm.engine.problem import Problem
from lmm.engine.work_space import refit_space
from lmm.errors import ConvergenceError, ConvergenceWarning, describe_failures, notify
from lmm.runtime.arrays import Floats, Ints, ModelMatrix
from lmm.runtime.parallel import Workers

# One less than such a count moves the parameters by less than a refit's tolerance.
_HUGE_COUNT = 1e5


def refit_df(fit: LaplaceFit, workers: Workers) -> float:
    """Sum each row's change in eta when its response changes, times the family's factor."""
    changes, starts = distinct_changes(fit), starts_of(fit, fit.curvature())
    hint = "method='local' is quicker"
    return float(changes.factors @ finite_changes_in_eta(fit, starts, changes, workers, hint))


def movements_in_full(
    fit: LaplaceFit, starts: Sequence[Start], changes: Changes, workers: Workers, hint: str = ""
) -> Floats:
    """How far each row moves in its refit, which must find its optimum or be separated."""
    rows, space = changes.rows, refit_space(fit.problem)
    refitter = Refitter(fit.for_refits(), starts, rows, changes.values)
    results = workers.map(refitter, np.arange(rows.size), "cAIC refits", hint, work_space=space)
    failures = {
        f"row {fit.design.index[row]}": result
        for row, result in zip(rows, results, strict=True)
        if isinstance(result, str)
    }
    if failures:
        report = describe_failures("with one response changed", failures, len(rows))
        raise ConvergenceError(f"the cAIC is not available: {report}")
    return np.array(results, float).reshape(-1, 3).T[: fit.predictors]


def finite_changes_in_eta(
    fit: LaplaceFit, starts: Sequence[Start], changes: Changes, workers: Workers, hint: str = ""
) -> Floats:
    """That of eta for one change of each row, but linearised where a refit cannot measure it."""
    y, w = fit.observed.take(changes.rows)
    movements, slight = np.zeros(y.size), w * y > _HUGE_COUNT
    movements[~slight] = movements_in_full(fit, starts, changes.take(~slight), workers, hint)[0]
    if (separated := np.isinf(movements)).any() or slight.any():
        linearised = linearise(fit, changes.responses(fit))
        movements[slight] = linearised.changes[changes.rows[slight]]
        movements[separated] = linearised.first_order[changes.rows[separated]]
    if separated.any():
        notify_first_order(fit.problem, np.sort(changes.rows[separated]), "if one response changes")
    return movements


def distinct_changes(fit: LaplaceFit) -> Changes:
    """The one change of each row that needs a refit. Equal rows share one, with the sum."""
    design, changes = fit.design, changes_of(fit, np.flatnonzero(fit.observed.weights))[0]
    columns: list[Floats | Ints] = [*fit.observed, design.offset, _fixed_entries(design.X)]
    columns += [part for term in design.terms for part in (term.codes, term.values)]
    table = np.column_stack([column[changes.rows] for column in columns]) + 0.0  # -0.0 becomes 0.0
    keys = np.ascontiguousarray(table).view(np.dtype((np.void, table[0].nbytes))).ravel()
    _, first, copies = np.unique(keys, return_index=True, return_counts=True)
    return changes.take(first)._replace(factors=changes.factors[first] * copies)


def _fixed_entries(X: ModelMatrix) -> Floats:
    """Rows that are equal just where those of X are."""
    if isinstance(X, np.ndarray):
        return X
    row, column = X.tocoo().coords
    entries = np.zeros((X.shape[0], np.diff(X.indptr).max(), 2))
    entries[row, np.arange(row.size) - X.indptr[row]] = np.column_stack([column, X.data])
    return entries.reshape(len(entries), -1)


def notify_first_order(problem: Problem, rows: Ints, when: str) -> None:
    """Name the rows whose share of the df is taken to first order."""
    labels = list(dict.fromkeys(problem.design.index[rows].tolist()))
    which = (
        f"row {listing(labels)} takes its"
        if len(labels) == 1
        else f"rows {listing(labels, 10)} take their"
    )
    few = "events" if problem.family.discrete else "rows"
    notify(
        f"the estimates of {problem.design.formula} become infinite {when}, as happens when a "
        f"level has very few {few}. In the cAIC, {which} first-order change instead",
        ConvergenceWarning,
    )
