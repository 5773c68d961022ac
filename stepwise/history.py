"""The record of a search: one row for each model tried."""

import math
from typing import NamedTuple

from stepwise.trial import Failed, Trial


class Row(NamedTuple):
    """A row of `StepResult.history`, which describes the fields."""

    step: int
    direction: str
    move: str
    formula: str
    loglik: float = math.nan
    df: float = math.nan
    df_se: float = math.nan
    caic: float = math.nan
    chosen: bool = False
    reduced: bool = False
    reduced_formula: str | None = None
    converged: bool = False
    failure: str | None = None
    notices: str | None = None


def row_of(trial: Trial, step: int, direction: str) -> Row:
    """The row of a trial. It holds no model."""
    notices = "; ".join(dict.fromkeys(map(str, trial.notices))) or None
    row = Row(step, direction, trial.move.description, trial.formula, notices=notices)
    if isinstance(trial, Failed):
        return row._replace(failure=trial.reason)
    return row._replace(
        **trial.score._asdict(),
        reduced=trial.reduced_formula is not None,
        reduced_formula=trial.reduced_formula,
        converged=trial.converged,
    )
