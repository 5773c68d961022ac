"""The degrees of freedom of Poisson and Bernoulli models, from one refit for each row."""

import numpy as np

from caic.separated import notify_first_order
from glmm.generalised import GeneralisedProblem
from glmm.linearised import linearise
from glmm.refits import Refitter, starts_of
from lmm.arrays import Floats, Ints
from lmm.errors import ConvergenceError
from lmm.parallel import Workers
from lmm.problem import Optimum
from lmm.report.failures import describe_failures


def refit_df(problem: GeneralisedProblem, optimum: Optimum, workers: Workers) -> float:
    """Sum each row's change in eta when its response changes, times the family's factor."""
    changed, factors = problem.family.neighbours(problem.observed, optimum.eta)
    rows, factors = distinct_rows(problem, factors)
    starts = starts_of(problem, optimum, problem.curvature(optimum))
    refitter = Refitter(problem.for_refits(), optimum, starts, changed)
    return float(factors @ changes_in_eta(refitter, rows, workers, "method='sampled' is quicker"))


def changes_in_eta(refitter: Refitter, rows: Ints, workers: Workers, hint: str = "") -> Floats:
    """How far each row's eta moves in its own refit, or to first order if that is separated.

    Every other refit must find its optimum.
    """
    results = workers.map(refitter, rows, "cAIC refits", hint)
    failures = {
        f"row {refitter.problem.design.index[row]}": result
        for row, result in zip(rows, results, strict=True)
        if isinstance(result, str)
    }
    if failures:
        report = describe_failures("with one response changed", failures, len(rows))
        raise ConvergenceError(f"the cAIC is not available: {report}")
    changes: Floats = np.array(results, float) - refitter.optimum.eta[rows]
    if (separated := np.isinf(changes)).any():
        linearised = linearise(refitter.problem, refitter.optimum, refitter.changed)
        changes[separated] = linearised.first_order[rows[separated]]
        notify_first_order(refitter.problem, np.sort(rows[separated]), "if one response changes")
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
