"""The record of a search: one row for each model tried, and how `trace=True` prints them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from lmm.formula.side import parse_side
from lmm.runtime.console import printable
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
    correlation: str | None = None
    dispformula: str | None = None
    ziformula: str | None = None

    @property
    def model(self) -> str:
        """The formula, with those beside it."""
        side = parse_side(self.correlation, self.dispformula, self.ziformula)
        return f"{self.formula}, {side}" if side else self.formula


def row_of(trial: Trial, step: int, direction: str) -> Row:
    """The row of a trial. It holds no model."""
    notices = "; ".join(dict.fromkeys(map(str, trial.notices))) or None
    heading = step, direction, trial.move.description, trial.formula
    side: dict[str, Any] = trial.move.terms.side.texts()
    if isinstance(trial, Failed):
        return Row(*heading, failure=trial.reason, notices=notices, **side)
    return Row(
        *heading,
        *trial.score,
        reduced=trial.reduced_formula is not None,
        reduced_formula=trial.reduced_formula,
        converged=trial.converged,
        notices=notices,
        **side,
    )


@dataclass(frozen=True)
class Trace:
    """Prints to standard output, if it is `wanted`."""

    wanted: bool

    def start(self, row: Row) -> None:
        """The starting model."""
        self._print(f"Start: {row.model}", *_remarks(row))

    def step(self, number: int, direction: str, formula: str, caic: float | None) -> None:
        """The heading of a step, before its candidates are fitted."""
        heading = f"Step {number} ({direction}):"
        if caic is None:
            self._print("", f"{heading} no model has a cAIC so far")
        else:
            self._print("", f"{heading} cAIC = {caic:.4f}", f"Best model so far: {formula}")

    def candidates(self, rows: Sequence[Row]) -> None:
        """The table of a step, with a star on the model chosen."""
        if not self.wanted:
            return
        width = max(len(row.model) for row in rows)
        self._print(f"  {'Candidate':<{width}} {'Cond. log-lik':>14} {'df':>10} {'cAIC':>12}")
        for row in rows:
            numbers = "" if row.failure else f"{row.loglik:14.4f} {row.df:10.4f} {row.caic:12.4f}"
            line = f"{'*' if row.chosen else ' '} {row.model:<{width}} {numbers}"
            self._print(line.rstrip(), *_remarks(row))

    def end(self, result: object) -> None:
        """The result."""
        self._print("", result)

    def _print(self, *lines: object) -> None:
        if self.wanted:
            print(printable("\n".join(map(str, lines))), flush=True)  # noqa: T201


def _remarks(row: Row) -> Iterator[str]:
    if row.failure:
        yield f"      failed: {row.failure}"
    elif not row.converged:
        yield "      did not converge"
    if row.reduced:
        yield f"      on the boundary, so scored as {row.reduced_formula}"
    if row.notices:
        yield f"      {row.notices}"
