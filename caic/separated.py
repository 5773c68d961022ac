"""The notice for rows whose refits have no finite estimate."""

from lmm.arrays import Ints
from lmm.design.labels import listing
from lmm.errors import ConvergenceWarning, notify
from lmm.problem import Problem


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
