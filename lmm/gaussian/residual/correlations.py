"""The correlation matrix C of rows in the order of their groups and times: its three forms.

Each form is made from a law's `values`, one for each distinct separation of two rows. Vectors are
the rows of two-dimensional arrays.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmm.gaussian.residual.band import Band
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import kernel
from lmm.runtime.compiled.dense import fill
from lmm.runtime.compiled.outcalls import PLAIN, UPPER, dgemm, dpotrf, dpotri

# With blocks of more rows than this, products of two take longer than solving for some vectors.
_LARGE = 60


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Where C^-1 has entries, and the separation that each correlation belongs to."""

    band: Band
    separations: Floats
    keys: Ints  # into the separations, or one past them where there is none
    sizes: Ints | None = None  # of each distinct block, if C is dense within groups
    counts: Ints | None = None  # how many groups have each block

    @property
    def is_large(self) -> bool:
        """Whether C has large dense blocks."""
        return self.sizes is not None and self.keys.size > _LARGE**2 * self.sizes.size

    def correlations(self, values: Floats) -> "Correlations | None":
        """C, or None unless it is positive definite."""
        if self.sizes is not None:
            found: Correlations = Dense(self, values)
        else:
            found = Markov(self, values) if values.size else Independent(self)
        return found if math.isfinite(found.log_determinant) else None


class Correlations(ABC):
    """C, as the band of its inverse."""

    arrangement: Arrangement
    inverse: Floats
    log_determinant: float

    def solve(self, x: Floats) -> Floats:
        """C^-1 x."""
        return self.arrangement.band.times(self.inverse, x)

    @abstractmethod
    def times(self, x: Floats) -> Floats:
        """C x."""

    @abstractmethod
    def changed(self, change: Floats, x: Floats) -> Floats:
        """The derivative of C x along a change of the values."""

    @abstractmethod
    def gradient(self, G: Floats) -> Floats:
        """That of log|C| + sum(G * C^-1) in the values, for a table G."""

    @abstractmethod
    def whiten(self, x: Floats) -> Floats:
        """L^-1 x, with L the lower Cholesky factor of C."""

    @abstractmethod
    def colour(self, z: Floats) -> Floats:
        """L z."""


class Independent(Correlations):
    """C = I."""

    def __init__(self, arrangement: Arrangement) -> None:
        self.arrangement, self.inverse, self.log_determinant = arrangement, np.ones(1), 0.0

    def times(self, x: Floats) -> Floats:
        return x

    def solve(self, x: Floats) -> Floats:
        return x

    def whiten(self, x: Floats) -> Floats:
        return x

    def colour(self, z: Floats) -> Floats:
        return z

    def changed(self, change: Floats, x: Floats) -> Floats:
        return 0 * x

    def gradient(self, G: Floats) -> Floats:
        return np.empty(0)


class Markov(Correlations):
    """Each row has a correlation rho with the one before it, and no more to do with the past.

    So C^-1 is tridiagonal, and all work is linear in the length of a series.
    """

    def __init__(self, arrangement: Arrangement, values: Floats) -> None:
        self.arrangement, self._rho = arrangement, np.append(values, 0.0)[arrangement.keys]
        self._precision = 1 / ((1 - self._rho) * (1 + self._rho))
        self.log_determinant = -float(np.log(self._precision).sum())
        self.inverse = self._table(1.0, self._rho**2 * self._precision, self._rho * self._precision)

    def _table(self, base: float, square: Floats, product: Floats) -> Floats:
        band = self.arrangement.band
        _fill_tridiagonal(band, base, square, product, table := np.empty(band.start[-1]))
        return table

    def times(self, x: Floats) -> Floats:
        _smooth(self._rho, x, out := np.empty_like(x))
        return out

    def changed(self, change: Floats, x: Floats) -> Floats:
        rho, scale = self._rho, np.append(change, 0.0)[self.arrangement.keys] * self._precision**2
        table = self._table(0.0, 2 * rho * scale, (1 + rho**2) * scale)
        return -self.times(self.arrangement.band.times(table, self.times(x)))

    def gradient(self, G: Floats) -> Floats:
        band, out = self.arrangement.band, np.zeros(self.arrangement.separations.size)
        _markov_gradient(band, self.arrangement.keys, self._rho, self._precision, G, out)
        return out

    @cached_property
    def _root(self) -> Floats:
        """L^-1, which is bidiagonal."""
        band, root = self.arrangement.band, np.sqrt(self._precision)
        table, diagonal = np.zeros(band.start[-1]), band.diagonal()
        table[diagonal - 1] = -self._rho * root
        table[diagonal] = root
        return table

    def whiten(self, x: Floats) -> Floats:
        return self.arrangement.band.times(self._root, x)

    def colour(self, z: Floats) -> Floats:
        return self.arrangement.band.substituted(self._root, z)


@kernel
def _fill_tridiagonal(
    band: Band, base: float, square: Floats, product: Floats, out: Floats
) -> None:
    """Add to base I, for each row and the one before it, [square, -product; -product, square]."""
    for i in range(square.size):
        at = band.start[i] + i - band.first[i]
        out[at] = base + square[i]
        if band.first[i] < i:
            out[at - 1] = out[at - 2] = -product[i]
            out[at - 3] += square[i]


@kernel
def _markov_gradient(
    band: Band, keys: Ints, rho: Floats, precision: Floats, G: Floats, out: Floats
) -> None:
    for i in range(rho.size):
        if band.first[i] < i:
            at, r = band.start[i], rho[i]
            forms = 2 * r * (G[at + 1] + G[at - 2]) - (1 + r * r) * (G[at] + G[at - 1])
            out[keys[i]] += precision[i] * (precision[i] * forms - 2 * r)


@kernel
def _smooth(rho: Floats, x: Floats, out: Floats) -> None:
    """out = C x, as the sum of what each row gets from the past and from the future."""
    for c in range(x.shape[0]):
        carried = 0.0
        for i in range(rho.size):
            out[c, i] = carried = x[c, i] + rho[i] * carried
        carried = 0.0
        for i in range(rho.size - 1, -1, -1):
            out[c, i] += carried
            carried = rho[i] * (x[c, i] + carried)


class Dense(Correlations):
    """A full block for each group. Groups with the same times share it, and its factorisation."""

    def __init__(self, arrangement: Arrangement, values: Floats) -> None:
        self.arrangement, self._matrix = arrangement, np.append(values, 1.0)[arrangement.keys]
        self._root, self.inverse = self._matrix.copy(), np.empty_like(self._matrix)
        assert arrangement.sizes is not None
        assert arrangement.counts is not None
        self._blocks = arrangement.sizes, arrangement.counts
        self.log_determinant = _invert(*self._blocks, self._root, self.inverse)

    def times(self, x: Floats) -> Floats:
        return self.arrangement.band.times(self._matrix, x)

    def changed(self, change: Floats, x: Floats) -> Floats:
        return self.arrangement.band.times(np.append(change, 0.0)[self.arrangement.keys], x)

    def gradient(self, G: Floats, *, solved: bool = False) -> Floats:
        """If `solved`, the table is already that of C^-1 G C^-1."""
        out, keys = np.empty(self.arrangement.separations.size + 1), self.arrangement.keys
        work = np.empty((2, 0 if solved else self._blocks[0].max() ** 2))
        _dense_gradient(*self._blocks, keys, self.inverse, G, work, out)
        return out[:-1]

    def whiten(self, x: Floats) -> Floats:
        return self.arrangement.band.substituted(self._root, x)

    def colour(self, z: Floats) -> Floats:
        return self.arrangement.band.times(self._root, z)


@kernel
def _invert(sizes: Ints, counts: Ints, root: Floats, inverse: Floats) -> float:
    """Turn each block into its lower Cholesky factor, and fill its inverse. Returns log|C|."""
    total, at = 0.0, 0
    for block in range(sizes.size):
        m, L, out = sizes[block], root[at:], inverse[at:]
        if dpotrf(UPPER, m, L, m):
            return math.nan
        for a in range(m):
            total += 2 * counts[block] * math.log(L[a * m + a])
            for b in range(m):
                out[a * m + b] = L[a * m + b] = L[a * m + b] if b <= a else 0.0
        dpotri(UPPER, m, out, m)
        for a in range(m):
            for b in range(a):
                out[b * m + a] = out[a * m + b]
        at += m * m
    return total


@kernel
def _dense_gradient(
    sizes: Ints, counts: Ints, keys: Ints, inverse: Floats, G: Floats, work: Floats, out: Floats
) -> None:
    """Sum the entries of count C^-1 - C^-1 G C^-1 by their keys. Without `work`, G is solved."""
    fill(out, 0.0)
    at = 0
    for block in range(sizes.size):
        m, P, solved = sizes[block], inverse[at:], G[at:]
        if work.size:
            dgemm(PLAIN, PLAIN, m, m, m, 1.0, P, m, solved, m, 0.0, work[0], m)
            dgemm(PLAIN, PLAIN, m, m, m, 1.0, work[0], m, P, m, 0.0, work[1], m)
            solved = work[1]
        for k in range(m * m):
            out[keys[at + k]] += counts[block] * P[k] - solved[k]
        at += m * m
