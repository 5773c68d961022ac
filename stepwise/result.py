"""The result of a stepwise search."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from lmm import MixedModel
from lmm.fitted.report.layout import Section, Sectioned, section_of
from lmm.fitted.storage import Stored, opened, sealed
from lmm.formula.side import SIDE_NAMES
from lmm.model import fit_of
from stepwise.history import Row

Origin = tuple[MixedModel, dict[str, Any]]
"""The starting model, and the fields of the search's `Request`."""

_OPTIONAL_TEXT = dict.fromkeys(["reduced_formula", "failure", "notices", *SIDE_NAMES], "string")


class StepResult(Stored, Sectioned):
    """Where a search ended and what it tried, as `step_caic` returns it. It never changes."""

    __module__ = "stepwise"

    _origin: Origin | None = None  # which formats 1 to 5 lack

    def __init__(
        self,
        models: Sequence[MixedModel],
        caic: float,
        rows: Sequence[Row],
        *,
        finished: bool,
        origin: Origin | None = None,
    ) -> None:
        self._models, self._caic, self._finished = tuple(models), caic, finished
        self._rows, self._origin = tuple(rows), origin

    def __getstate__(self) -> dict[str, Any]:
        return sealed(vars(self) | {"_rows": [row._asdict() for row in self._rows]})

    def __setstate__(self, state: dict[str, Any]) -> None:
        contents = opened(state)
        vars(self).update(contents, _rows=tuple(Row(**row) for row in contents["_rows"]))

    def _sections(self) -> list[Section]:
        start, *candidates = self._rows
        failed = sum(row.failure is not None for row in candidates)
        origin = "a start that has none" if start.failure else f"{start.caic:.4f} at the start"
        lines = [
            f"Best model: {fit_of(self.model).formula}",
            f"Conditional AIC: {self.caic:.4f}, from {origin}",
            f"Steps: {self._rows[-1].step}; candidates: {len(candidates)}",
        ]
        if failed:
            lines[-1] += f", of which {failed} failed (see history)"
        if start.failure:
            lines.append(f"At the start, {start.failure}")
        if not self.finished:
            lines.append("Stopped by max_steps, with moves still untried")
        path = [row._asdict() for row in self._rows if row.chosen or row is start]
        table = pd.DataFrame(path, columns=["step", "move", "df", "caic"])
        return [Section(lines), section_of(table)]

    @property
    def model(self) -> MixedModel:
        """The model selected."""
        return self._models[0]

    @property
    def caic(self) -> float:
        """Its conditional AIC."""
        return self._caic

    @property
    def best_models(self) -> tuple[MixedModel, ...]:
        """Up to `n_best` different models: the one selected, then the others by their cAIC."""
        return self._models

    @property
    def finished(self) -> bool:
        """Whether the search ended because no move improves, and not because of `max_steps`."""
        return self._finished

    @property
    def history(self) -> pd.DataFrame:
        """A row for each model tried, in order. The first is the starting model, as step 0.

        `step`, `direction` and `move` say how the `formula` was reached. `loglik`, `df`, `df_se`
        and `caic` are as in its conditional AIC; if it was `reduced` at the boundary, they belong
        to `reduced_formula`. The rows that were `chosen` are the search's path. `converged` says
        whether the optimum was verified, `failure` why there is no cAIC, and `notices` what
        fitting the model on its own would have warned of. The side formulas are
        there if any model has one.
        """
        table = pd.DataFrame(self._rows, columns=list(Row._fields)).astype(_OPTIONAL_TEXT)
        return table.drop(columns=[name for name in SIDE_NAMES if table[name].isna().all()])


def origin_of(result: StepResult) -> Origin | None:
    """What it takes to run its search again."""
    return result._origin
