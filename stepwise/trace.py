"""The account of a search that `trace=True` prints as it goes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from stepwise.history import Row


@dataclass(frozen=True)
class Trace:
    """Prints to standard output, if it is `wanted`."""

    wanted: bool

    def start(self, row: Row) -> None:
        """The starting model."""
        self._print(f"Start: {row.formula}", *_remarks(row))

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
        width = max(len(row.formula) for row in rows)
        self._print(f"  {'Candidate':<{width}} {'Cond. log-lik':>14} {'df':>10} {'cAIC':>12}")
        for row in rows:
            numbers = "" if row.failure else f"{row.loglik:14.4f} {row.df:10.4f} {row.caic:12.4f}"
            line = f"{'*' if row.chosen else ' '} {row.formula:<{width}} {numbers}"
            self._print(line.rstrip(), *_remarks(row))

    def end(self, result: object) -> None:
        """The result."""
        self._print("", result)

    def _print(self, *lines: object) -> None:
        if self.wanted:
            print(*lines, sep="\n", flush=True)  # noqa: T201


def _remarks(row: Row) -> Iterator[str]:
    if row.failure:
        yield f"      failed: {row.failure}"
    elif not row.converged:
        yield "      did not converge"
    if row.reduced:
        yield f"      on the boundary, so scored as {row.reduced_formula}"
    if row.notices:
        yield f"      {row.notices}"
