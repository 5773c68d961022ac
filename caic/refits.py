"""The degrees of freedom of Poisson and Bernoulli models, from one refit for each row."""

import numpy as np

from glmm.linearised import linearise
from glmm.problem import GeneralisedProblem, LaplaceFit
from glmm.refits import Refitter, starts_of
from lmm.design.data.labels import listing
from lmm.engine.problem import Problem
from lmm.engine.work_space import refit_space
from lmm.errors import ConvergenceError, ConvergenceWarning, describe_failures, notify
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.parallel import Workers


def refit_df(fit: LaplaceFit, workers: Workers) -> float:
    """Sum each row's change in eta when its response changes, times the family's factor."""
    changed, factors = fit.family.neighbours(fit.observed, fit.eta)
    rows, factors = distinct_rows(fit.problem, factors)
    starts = starts_of(fit, fit.curvature())
    refitter = Refitter(fit.for_refits(), starts, changed)
    return float(factors @ changes_in_eta(refitter, rows, workers, "method='sampled' is quicker"))


def changes_in_eta(refitter: Refitter, rows: Ints, workers: Workers, hint: str = "") -> Floats:
    """How far each row's eta moves in its own refit, or to first order if that is separated.

    Every other refit must find its optimum.
    """
    space = refit_space(refitter.fit.problem)
    results = workers.map(refitter, rows, "cAIC refits", hint, work_space=space)
    failures = {
        f"row {refitter.fit.design.index[row]}": result
        for row, result in zip(rows, results, strict=True)
        if isinstance(result, str)
    }
    if failures:
        report = describe_failures("with one response changed", failures, len(rows))
        raise ConvergenceError(f"the cAIC is not available: {report}")
    changes: Floats = np.array(results, float) - refitter.fit.eta[rows]
    if (separated := np.isinf(changes)).any():
        linearised = linearise(refitter.fit, refitter.changed)
        changes[separated] = linearised.first_order[rows[separated]]
        notify_first_order(
            refitter.fit.problem, np.sort(rows[separated]), "if one response changes"
        )
    return changes


def distinct_rows(problem: GeneralisedProblem, factors: Floats) -> tuple[Ints, Floats]:
    """The rows that need a refit, and their factors. Equal rows share one, with the sum."""
    design, needed = problem.design, np.flatnonzero(factors)
    columns: list[Floats | Ints] = [*problem.observed, design.offset, design.X]
    columns += [part for term in design.terms for part in (term.codes, term.values)]
    table = np.column_stack([column[needed] for column in columns]) + 0.0  # -0.0 becomes 0.0
    keys = np.ascontiguousarray(table).view(np.dtype((np.void, table[0].nbytes))).ravel()
    _, first, copies = np.unique(keys, return_index=True, return_counts=True)
    return needed[first], factors[needed[first]] * copies


def notify_first_order(problem: Problem, rows: Ints, when: str) -> None:
    """Name the rows whose share of the df is taken to first order."""
    labels = list(dict.fromkeys(problem.design.index[rows].tolist()))
    which = (
        f"row {listing(labels)} takes its"
        if len(labels) == 1
        else f"rows {listing(labels, 10)} take their"
    )
    notify(
        f"the estimates of {problem.design.formula} become infinite {when}, as happens when a "
        f"level has very few events. In the cAIC, {which} first-order change instead",
        ConvergenceWarning,
    )
