"""Choose the rows that a model can use, and say why the others cannot be."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lmm.design.data.values import Factor, Matrix, Variable, is_missing
from lmm.design.variables.evaluation import Evaluator
from lmm.errors import DataError
from lmm.formula.expression import Expression, Name
from lmm.runtime.arrays import Bools

Source = Expression | str
"""Where a variable comes from: the formula, or an argument such as "weights"."""


class Gaps(NamedTuple):
    """The rows that lack a value, and a phrase for each cause."""

    rows: Bools
    missing: list[str]
    undefined: list[str]
    """Transforms that gave no value although their columns were present, as `log(-1)` does."""

    @property
    def causes(self) -> str:
        """All the phrases, for a message."""
        return "; ".join(self.missing + self.undefined)


def find_gaps(variables: Iterable[tuple[Source, Variable]], evaluator: Evaluator) -> Gaps:
    """Find the rows on which any variable is missing. Infinite values elsewhere are an error."""
    rows = np.zeros(len(evaluator.frame), dtype=bool)
    missing: dict[str, None] = {}
    undefined: dict[str, None] = {}
    unbounded = []
    for source, variable in variables:
        if not isinstance(variable, Factor):
            numbers = variable.values if isinstance(variable, Matrix) else variable
            if np.isfinite(numbers).all():
                continue
            unbounded.append((source, np.isinf(numbers).reshape(len(rows), -1).any(axis=1)))
        absent = is_missing(variable)
        if not absent.any():
            continue
        rows |= absent
        if not isinstance(source, Name | str):
            made = absent & evaluator.has_inputs(source)
            absent = absent & ~made
            if made.any():
                undefined[f"{source} is undefined in {_count(made)}"] = None
        if absent.any():
            missing[f"{source} is missing in {_count(absent)}"] = None

    for source, infinite in unbounded:
        if (infinite := infinite & ~rows).any():
            raise DataError(f"{source} is infinite {where(infinite, evaluator.frame.index)}")
    return Gaps(rows, list(missing), list(undefined))


def where(flagged: Bools, index: "pd.Index[Any]") -> str:
    """How many rows are flagged and which is the first, for a message."""
    first = int(flagged.argmax())
    name = index.name if isinstance(index.name, str) else "index"
    return f"in {_count(flagged)}, first at {name} {index[first : first + 1].tolist()[0]!r}"


def _count(flagged: Bools) -> str:
    count = np.count_nonzero(flagged)
    return "1 row" if count == 1 else f"{count:,} rows"
