"""Starts that lead to the rivals of an optimum.

All are built from the optimum's own axes and from its levels' effects, so they do not depend on
how a formula is spelled.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from lmm.engine.optimise.point import Point
from lmm.engine.optimise.shapes import nearest_shape, rho_for, with_shapes
from lmm.engine.random.structure import Structure
from lmm.engine.rivals.levels import Levels
from lmm.engine.rivals.signs import either_side_of_barriers
from lmm.runtime.arrays import Floats

# A variance that only the best informed levels can see. Whitening makes 1 a single row's worth.
_SMALL = 1e-3

# The outlying levels, the leading axes and the pairs of axes that get starts of their own.
_OUTLIERS, _AXES, _PLANES = 4, 4, 6

# An eigenvalue below this share of the largest is rounding.
_NULL = 1e-12

# The correlations that a structured term starts from, as shares of their way from zero to a limit.
_LIKELIEST_CORRELATIONS, _OTHER_CORRELATIONS = (0.9, -0.9), (0.5, -0.5, 0.99, -0.99)


@dataclass(frozen=True)
class Starts:
    """The starts around an optimum, given the levels of its contested terms."""

    random: Structure
    optimum: Point
    contested: Mapping[int, Levels]
    large: float
    """A variance beyond those that are plausible."""

    def likeliest(self) -> Iterator[Point]:
        """The few starts that between them show most rivals."""
        yield self._everywhere(np.sqrt(self.large))
        yield self._everywhere(_SMALL)
        yield self._everywhere(self.large)
        for t, levels in self.contested.items():
            if t in self.random.space.structured.terms:
                yield from self._correlated(t, levels, _LIKELIEST_CORRELATIONS)
                yield from self._revived(t, levels)
                continue
            for covariance in self._likeliest_covariances(levels):
                yield self._with(t, covariance)

    def others(self) -> Iterator[Point]:
        """The starts for a precarious optimum, or one that is known to have rivals."""
        yield self._everywhere(np.sqrt(_SMALL))
        for t, levels in self.contested.items():
            if t in self.random.space.structured.terms:
                yield from self._correlated(t, levels, _OTHER_CORRELATIONS)
                yield from self._one_sided(t, levels)
            elif levels.variance.size > 1:
                for covariance in self._other_covariances(levels):
                    yield self._with(t, covariance)
            if len(self.optimum.variance) > 1:
                yield self._apart(t, own=np.sqrt(self.large), rest=_SMALL)
                yield self._apart(t, own=_SMALL, rest=np.sqrt(self.large))

    def _correlated(self, t: int, levels: Levels, shares: Sequence[float]) -> Iterator[Point]:
        """A structured term with the spread of its levels' effects, and other correlations."""
        space = self.random.space
        if np.isnan(space.structured.held[t]):
            scales = nearest_shape(space, t, self._spread(t, levels))[:-1]
            for share in shares:
                rho = rho_for(space, t, share)
                yield with_shapes(space, self.optimum, {t: np.append(scales, rho)})

    def _revived(self, t: int, levels: Levels) -> Iterator[Point]:
        """An effect that goes against the rest has a minimum at zero, and may have one beyond."""
        space, shape = self.random.space, self.optimum.shape[t]
        if space.structured.common[t]:
            return
        wanted = nearest_shape(space, t, self._spread(t, levels))
        empty = np.flatnonzero((shape[:-1] == 0) & (wanted[:-1] > 0))
        empty = empty[np.argsort(-wanted[empty])]
        for some in {tuple(empty), *((a,) for a in empty[:_AXES])} - {()}:
            revived = np.where(np.isin(np.arange(shape.size), some), wanted, shape)
            yield with_shapes(space, self.optimum, {t: revived})

    def _one_sided(self, t: int, levels: Levels) -> Iterator[Point]:
        """Standard deviations have no sign, so effects that go against the rest may have none."""
        space, k = self.random.space, levels.variance.size
        if space.structured.common[t]:
            return
        variances, axes = np.linalg.eigh(self._spread(t, levels))
        for b in (axes * np.sqrt(np.abs(variances))).T[::-1][:2]:
            for signs in np.ones(k), (-1.0) ** space.structured.lags[t, 0, :k]:
                for side in b * signs > 0, b * signs < 0:
                    kept = np.abs(b) * np.where(side, 1, np.sqrt(_SMALL))
                    shape = nearest_shape(space, t, np.outer(kept * signs, kept * signs))
                    yield with_shapes(space, self.optimum, {t: shape})
        if np.isnan(space.structured.held[t]):
            wanted = nearest_shape(space, t, self._spread(t, levels))
            wanted[-1] = space.structured.lowest[t]
            for a in np.argsort(wanted[:k])[: _AXES + 1]:
                yield with_shapes(space, self.optimum, {t: wanted * (np.arange(wanted.size) != a)})

    def _spread(self, t: int, levels: Levels) -> Floats:
        """The mean products of a term's whitened effects, if they had a moderate variance."""
        k = levels.variance.size
        b = levels.own_effects(max(levels.variance.mean(), 1 / k)) @ self.optimum.basis[t, :k, :k].T
        return b.T @ b / len(b)

    def _likeliest_covariances(self, levels: Levels) -> Iterator[Floats]:
        """The basins that a scan shows, or the worst outlier's direction and two across the fit."""
        if levels.variance.size == 1:
            yield from either_side_of_barriers(levels)[:, None, None]
            return
        b = _outlying_effects(levels, self.large)[0]
        yield np.outer(b, b) / len(levels)
        for between in islice(_diagonals(b.size), 2):
            yield np.outer(between, between)
            yield np.outer(between, between) * np.sqrt(_SMALL) / 2

    def _other_covariances(self, levels: Levels) -> Iterator[Floats]:
        """Matrices that give way to an outlier, or favour one direction, in the optimum's axes."""
        fitted, k = np.diag(levels.variance), levels.variance.size
        for b in _outlying_effects(levels, self.large):
            yield np.outer(b, b)
            yield np.outer(b, b) / len(levels) + fitted
        for b in _outlying_effects(levels, self.large**2):  # all but unshrunk
            yield np.outer(b, b) / len(levels)
        for axis in np.eye(k)[:_AXES]:
            yield np.outer(axis, axis)
            yield np.outer(axis, axis) * self.large + fitted
        for between in islice(_diagonals(k), 2, 2 * _PLANES):
            yield np.outer(between, between)

    def _everywhere(self, variance: float) -> Point:
        allowed = np.arange(self.optimum.variance.shape[1]) < self.random.space.ranks[:, None]
        return self.optimum._replace(variance=np.where(allowed, variance, 0.0))

    def _apart(self, t: int, *, own: float, rest: float) -> Point:
        start = self._everywhere(rest)
        start.variance[t] *= own / rest
        return start

    def _with(self, t: int, covariance: Floats) -> Point:
        """The optimum with another matrix for term t, cut down to the rank that it may have."""
        start, k, rank = self.optimum.copy(), len(covariance), self.random.space.ranks[t]
        variance, axes = np.linalg.eigh(covariance)
        variance[variance < _NULL * variance[-1]] = 0.0
        start.variance[t, :rank] = variance[::-1][:rank]
        start.basis[t, :k, :k] = start.basis[t, :k, :k] @ axes[:, ::-1]
        return start


def _outlying_effects(levels: Levels, variance: float) -> Floats:
    """The most surprising levels' effects, shrunk only as far as this variance would."""
    return levels.own_effects(variance)[np.argsort(-levels.surprise)[:_OUTLIERS]]


def _diagonals(k: int) -> Iterator[Floats]:
    """Both directions half-way between each pair of axes, the leading axes first."""
    for one, other in combinations(np.eye(k), 2):
        yield one + other
        yield one - other
