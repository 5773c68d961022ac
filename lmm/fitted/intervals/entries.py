"""Each term's covariance as a function of numbers that have no bounds, for a profile to vary."""

import math

import numpy as np

from lmm.engine.optimise.point import CORRELATION, VARIANCE, Space
from lmm.engine.optimise.shapes import unbounded, within_limits
from lmm.runtime.arrays import Floats

LIFT = 0.1
"""Zero is a stationary point of some entries, so a restart lifts them at least this far."""

# The phases of a structured term's correlation, for restarts.
_PHASES = (0.0, 1.0, -1.0)

# A restart empties one of up to this many of the smallest unequal variances.
_EMPTIED = 5


class TriangleEntries:
    """A root Q L, by the entries of the lower-triangular L, row by row, within a rank."""

    def __init__(self, root: Floats, rank: int, turn: Floats | None) -> None:
        k = len(root)
        self._turn = np.eye(k) if turn is None else turn
        self._mask = np.tri(k, dtype=bool) & (np.arange(k) < rank)
        self.fitted: Floats = axes_for(self._turn.T @ root)[1].T[self._mask]
        self.afresh: list[Floats] = [np.eye(k)[self._mask]]
        """Starts that owe nothing to the fit."""

    def root(self, x: Floats) -> Floats:
        """What `Deviance` takes."""
        L = np.zeros_like(self._turn)
        L[self._mask] = x
        return self._turn @ L

    def gradient(self, x: Floats, slopes: Floats) -> Floats:
        """From that in the root."""
        return np.asarray((self._turn.T @ slopes)[self._mask])

    def lifted(self, x: Floats) -> Floats:
        """Nearby entries that are off the boundary."""
        return np.where((self.afresh[0] > 0) & (np.abs(x) < LIFT), LIFT, x)


class ShapeEntries:
    """A structured term, by `within_limits`. A common standard deviation is its own entry."""

    def __init__(self, root: Floats, space: Space, t: int) -> None:
        own = space.structured.coordinates[:, 0] == t
        kinds, self._limits = space.structured.coordinates[own, 2], space.structured.limits[own]
        self._is_own, self._is_phase = kinds == VARIANCE, kinds == CORRELATION
        self.fitted = self.entries(root)
        self._share = self.entries(np.full(root.size, space.structured.order[t] ** -0.5))
        phases = _PHASES if self._is_phase.any() else _PHASES[:1]
        self.afresh = [np.where(self._is_phase, phase, self._share) for phase in phases]
        if self._is_phase.any() and not self._is_own.any():
            self.afresh += self._one_sided()

    def _one_sided(self) -> list[Floats]:
        """Starts near each limit of rho, where the effects that go against the rest vanish."""
        k, places = self._share.size - 1, np.arange(self._share.size)
        weakest = np.argsort(self.fitted[:k])[:_EMPTIED]
        sizes = (np.where(places == a, LIFT, 1.0) * self._share for a in (-1, *weakest))
        edge = math.pi / 2 - LIFT
        return [np.where(self._is_phase, phase, x) for x in sizes for phase in (edge, -edge)]

    def entries(self, root: Floats) -> Floats:
        """The inverse of `root`."""
        return np.where(self._is_own, root, unbounded(root, self._limits))

    def root(self, x: Floats) -> Floats:
        """What `Deviance` takes."""
        return np.where(self._is_own, x, within_limits(x, self._limits)[0])

    def gradient(self, x: Floats, slopes: Floats) -> Floats:
        """From that in the root."""
        return slopes * np.where(self._is_own, 1.0, within_limits(x, self._limits)[1])

    def lifted(self, x: Floats) -> Floats:
        """Nearby entries that are off the boundary."""
        phase = np.clip(np.arcsin(np.sin(x)), LIFT - math.pi / 2, math.pi / 2 - LIFT)
        return np.where(self._is_phase, phase, np.maximum(np.abs(x), LIFT * self._share))


def axes_for(effects: Floats) -> tuple[Floats, Floats]:
    """Orthogonal Q and upper-triangular R, with no negative diagonal, such that effects' = Q R."""
    Q, R = np.linalg.qr(effects.T, mode="complete")
    signs = np.ones(len(Q))
    signs[: R.shape[1]] = np.where(R.diagonal() < 0, -1.0, 1.0)
    return Q * signs, R * signs[:, None]
