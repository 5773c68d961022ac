"""Square matrices whose rows each have one run of entries, and products with them."""

from typing import NamedTuple

import numpy as np

from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import by_reference, kernel
from lmm.runtime.compiled.dense import dot

LONG = 16
"""A row with more entries than this is worth a call to a vectorised loop."""


@by_reference
class Band(NamedTuple):
    """A symmetric pattern. Its values are in a table, where rows may share theirs."""

    first: Ints  # the first column of each row
    start: Ints  # where each row starts among the entries, then their number
    shared: Ints  # where each row starts in a table

    def entries(self) -> tuple[Ints, Ints]:
        """The row and the column of each entry."""
        lengths = np.diff(self.start)
        columns = np.arange(self.start[-1]) + np.repeat(self.first - self.start[:-1], lengths)
        return np.repeat(np.arange(lengths.size), lengths), columns

    def diagonal(self) -> Ints:
        """Where the diagonal lies in a table."""
        return np.asarray(self.shared + np.arange(self.first.size) - self.first)

    def times(self, table: Floats, x: Floats) -> Floats:
        """The product with each row of x."""
        _multiply(self, table, x, out := np.empty_like(x))
        return out

    def substituted(self, table: Floats, x: Floats) -> Floats:
        """The lower triangle's inverse, times each row of x."""
        _substitute(self, table, out := x.copy())
        return out


def band_of(first: Ints, lengths: Ints, shared: Ints | None = None) -> Band:
    """The band with these rows. By default each has its own values."""
    start = np.zeros(lengths.size + 1, np.int64)
    lengths.cumsum(out=start[1:])
    return Band(first, start, start[:-1] if shared is None else shared)


@kernel
def _multiply(band: Band, table: Floats, x: Floats, out: Floats) -> None:
    for c in range(x.shape[0]):
        for i in range(x.shape[1]):
            values, own, total = table[band.shared[i] :], x[c, band.first[i] :], 0.0
            length = band.start[i + 1] - band.start[i]
            if length > LONG:
                total = dot(values[:length], own)
            for k in range(0 if length > LONG else length):
                total += values[k] * own[k]
            out[c, i] = total


@kernel
def _substitute(band: Band, table: Floats, x: Floats) -> None:
    for c in range(x.shape[0]):
        for i in range(x.shape[1]):
            values, own, total = table[band.shared[i] :], x[c, band.first[i] :], x[c, i]
            for k in range(i - band.first[i]):
                total -= values[k] * own[k]
            x[c, i] = total / values[i - band.first[i]]
