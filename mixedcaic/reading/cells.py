"""A column of text, held as its distinct cells."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lmm.runtime.arrays import Bools, Ints
from mixedcaic.reading.layout import Column, tidy
from mixedcaic.reading.numerals import MARKS, NUMBER
from mixedcaic.reading.options import Options


@dataclass(frozen=True, eq=False)
class Cells:
    """A column as `values[codes]`, with code -1 where it is missing.

    `verbatim` is the same column in pandas' type for text, if the parser has made that already.
    """

    name: str
    codes: Ints
    values: list[str]
    lines: Ints
    verbatim: Column | None = None

    @classmethod
    def gather(cls, name: str, column: Column, lines: Ints, options: Options) -> "Cells":
        """Each distinct cell is looked at once, however often it occurs."""
        codes, distinct = pd.Series(column, dtype=column.dtype, copy=False).factorize()
        spelled: list[Any] = distinct.tolist()
        values = list(map(tidy, spelled))
        is_ready = isinstance(column.dtype, pd.StringDtype) and values == spelled
        cells = cls(name, codes, values, lines, column if is_ready else None)
        return cells.without({"", *options.missing})

    def without(self, missing: Collection[str]) -> "Cells":
        """The column with these values missing."""
        if set(missing).isdisjoint(self.values):
            return self
        kept = np.array([value not in missing for value in self.values], dtype=bool)
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.codes]
        values = [value for value in self.values if value not in missing]
        return Cells(self.name, codes, values, self.lines)

    @cached_property
    def counts(self) -> Ints:
        """How often each value occurs."""
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    @cached_property
    def all_digits(self) -> bool:
        """Whether every value is digits alone."""
        joined = "".join(self.values)
        return joined.isascii() and joined.isdigit()

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks with which every value is a number."""
        return [m for m in MARKS if self.all_digits or all(map(NUMBER[m].fullmatch, self.values))]

    def where(self, test: Callable[[str], object]) -> Bools:
        """Which values pass a test."""
        return np.array([bool(test(value)) for value in self.values], dtype=bool)

    def cite(self, j: int) -> str:
        """The first cell with value j, for a message."""
        line = self.lines[np.argmax(self.codes == j)]
        return f"column {self.name!r} has {self.values[j][:60]!r} on line {line}"

    def spread(self, per_value: Any, missing: Any, dtype: Any) -> NDArray[Any]:
        """One entry for each value, as one for each row."""
        entries: NDArray[Any] = np.array([*per_value, missing], dtype=dtype)[self.codes]
        return entries
