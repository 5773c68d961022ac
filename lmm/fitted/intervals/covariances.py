"""The profiles of standard deviations, correlations and the dispersion.

Each covariance matrix is L L' for a lower-triangular L, which has no bounds, and no
columns beyond a limit on the rank. The profiled term's
whitened effects are first turned so that the effects in question span the leading axes. Holding
the parameter then ties only the leading entries of L, and centring a covariate changes nothing.
"""

import math
from abc import abstractmethod

import numpy as np

from lmm.engine.problem import Fit
from lmm.fitted.intervals.descent import descend
from lmm.fitted.intervals.deviance import Deviance
from lmm.fitted.intervals.ends import Profile, Sample
from lmm.runtime.arrays import Floats

# Zero is a stationary point of each diagonal entry of L, so a restart lifts it at least this far.
_LIFT = 0.1

# A standard deviation's profile that is still low at this multiple of the estimate is taken never
# to rise. It is about as far as the criterion keeps its digits.
_DEVIATION_REACH = 1e4

# Any other dispersion has no units, and at this size the likelihood has reached its limit.
_LARGEST_DISPERSION = 1e8


class _RootProfile(Profile):
    """A profile over the entries of each L, row by row, and then the free parameters.

    `_tied` lists the entries that `_tie` computes from the position and the leading coordinates.
    The remaining coordinates are the other entries.
    """

    _tied: list[int]

    def __init__(self, deviance: Deviance, turns: dict[int, Floats]) -> None:
        self._deviance, roots = deviance, deviance.roots
        self._turns = [turns.get(t, np.eye(len(root))) for t, root in enumerate(roots)]
        pairs = zip(roots, deviance.ranks, strict=True)
        self._masks = [np.tri(len(r), dtype=bool) & (np.arange(len(r)) < d) for r, d in pairs]
        self._starts = np.cumsum([0, *(mask.sum() for mask in self._masks)]).tolist()
        turned = [_triangle(Q.T @ root) for Q, root in zip(self._turns, roots, strict=True)]
        self._fitted = self._flatten(turned, deviance.free)
        identities = [np.eye(len(root)) for root in roots]
        self._diagonal = self._flatten(identities, 0 * deviance.free) > 0

    @abstractmethod
    def _tie(self, position: float, leading: Floats) -> tuple[Floats, Floats]:
        """The tied entries, and their derivatives with a row for each leading coordinate."""

    def _leading_starts(self, leading: Floats) -> list[Floats]:
        """The leading coordinates of each restart, beginning with one near these."""
        return [leading, leading]

    def _begin(self, position: float, tied: list[int], leading: Floats | None = None) -> None:
        self._tied, self._loose = tied, np.delete(np.arange(self._fitted.size), tied)
        self._leading = 0 if leading is None else leading.size
        x = np.concatenate([[] if leading is None else leading, self._fitted[self._loose]])
        self.origin = Sample(position, 0.0, (x, None))

    def follow(self, position: float, neighbour: Sample) -> Sample:
        return self._minimise(position, *neighbour.state)

    def restarts(self, sample: Sample) -> list[Sample]:
        """From the sample lifted off the boundary, and then from independent effects."""
        leading, loose = np.split(sample.state[0], [self._leading])
        diagonal, free = self._diagonal[self._loose], self._loose >= self._starts[-1]
        lifted = np.where(diagonal & (np.abs(loose) < _LIFT), _LIFT, loose)
        independent = np.where(free, self._fitted[self._loose], diagonal)
        near, *others = self._leading_starts(leading)
        starts = [np.r_[near, lifted], *(np.r_[other, independent] for other in others)]
        return [self._minimise(sample.position, x, None) for x in np.unique(starts, axis=0)]

    def _minimise(self, position: float, start: Floats, inverse: Floats | None) -> Sample:
        found = descend(lambda x: self._evaluate(position, x), start, inverse)
        failure = None if found.converged else "the other parameters have no optimum there"
        return Sample(position, float(found.value), (found.x, found.inverse), failure)

    def _evaluate(self, position: float, x: Floats) -> tuple[float, Floats]:
        entries = np.empty_like(self._fitted)
        entries[self._tied], derivatives = self._tie(position, x[: self._leading])
        entries[self._loose] = x[self._leading :]
        roots = []
        for Q, mask, start in zip(self._turns, self._masks, self._starts, strict=False):
            L = np.zeros_like(Q)
            L[mask] = entries[start : start + mask.sum()]
            roots.append(Q @ L)
        value, slopes, rest = self._deviance(roots, entries[self._starts[-1] :])
        g = self._flatten([Q.T @ s for Q, s in zip(self._turns, slopes, strict=True)], rest)
        return value, np.concatenate([derivatives @ g[self._tied], g[self._loose]])

    def _flatten(self, matrices: list[Floats], free: Floats) -> Floats:
        return np.concatenate([*(L[m] for L, m in zip(matrices, self._masks, strict=True)), free])


class _EntryProfile(_RootProfile):
    """A profile whose position is one of the entries."""

    def _tie(self, position: float, leading: Floats) -> tuple[Floats, Floats]:
        return np.array([position]), np.empty((0, 1))


class DeviationProfile(_EntryProfile):
    """The effect lies along the first axis, so its standard deviation is a multiple of L_11."""

    def __init__(self, fit: Fit, term: int, effect: int) -> None:
        turn, R = _axes_for(fit.random.transforms[term][[effect]])
        super().__init__(Deviance(fit), {term: turn})
        self._unit = float(self._deviance.unit * R[0, 0])
        estimate = float(self._fitted[self._starts[term]])
        self._begin(estimate, [self._starts[term]])
        self.step, self.limits = (estimate + _LIFT) / 8, (0.0, _DEVIATION_REACH * (1 + estimate))

    def value(self, position: float) -> float:
        return self._unit * position

    def is_boundary(self, limit: float) -> bool:
        return limit == 0


class DispersionProfile(_EntryProfile):
    """A position is the log of the dispersion."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(Deviance(fit), {})
        estimate = float(self._fitted[-1])
        self._begin(estimate, [self._fitted.size - 1])
        self.step = fit.problem.nobs**-0.5
        if fit.residual_deviation is None:
            reach = max(math.log(_LARGEST_DISPERSION), abs(estimate))
            self.limits = (-reach, reach)
        else:
            reach = math.log(_DEVIATION_REACH)
            self.limits = (estimate - reach, estimate + reach)

    def value(self, position: float) -> float:
        return math.exp(position)


class CorrelationProfile(_RootProfile):
    """A position is the angle whose cosine is minus the correlation.

    At one correlation, (L_11, L_21, L_22) sweeps a plane sector. Along one edge only the first
    effect varies, and along the other only the second. The leading coordinates are a radius, and
    a phase that swings between the edges, so that both standard deviations can reach zero and
    neither can change sign.
    """

    def __init__(self, fit: Fit, term: int, effects: tuple[int, int]) -> None:
        turn, R = _axes_for(fit.random.transforms[term][list(effects)])
        super().__init__(Deviance(fit), {term: turn})
        lean, tied = R[0, 1] / R[1, 1], [self._starts[term] + j for j in range(3)]
        self._edge = np.array([1.0, -lean, 0.0]) / math.hypot(1.0, lean)
        L = self._fitted[tied]
        position = math.atan2(abs(L[2]), -(lean * L[0] + L[1]))
        across, opening = self._sector(position)
        share = min(math.atan2(abs(across @ L), self._edge @ L) / opening, 1.0)
        self._begin(position, tied, np.array([np.linalg.norm(L), math.acos(1 - 2 * share)]))
        self.step, self.limits = max(math.sin(position), self._edge[0]) / 5, (0.0, math.pi)

    def value(self, position: float) -> float:
        return -math.cos(position)

    def is_boundary(self, limit: float) -> bool:
        return True

    def _sector(self, position: float) -> tuple[Floats, float]:
        """The unit vector across the sector from its first edge, and the angle that it opens."""
        other = np.array([0.0, -math.cos(position), math.sin(position)])
        across = other - (other @ self._edge) * self._edge
        length = np.linalg.norm(across)
        return across / length, math.atan2(length, other @ self._edge)

    def _tie(self, position: float, leading: Floats) -> tuple[Floats, Floats]:
        (radius, phase), (across, opening) = leading, self._sector(position)
        angle = opening * (1 - math.cos(phase)) / 2
        outward = math.cos(angle) * self._edge + math.sin(angle) * across
        around = math.cos(angle) * across - math.sin(angle) * self._edge
        speed = radius * opening * math.sin(phase) / 2
        return radius * outward, np.array([outward, speed * around])

    def _leading_starts(self, leading: Floats) -> list[Floats]:
        """The same phase but off the edges; then near each edge, and midway."""
        radius = math.copysign(max(abs(leading[0]), _LIFT), leading[0])
        phase = np.clip(math.acos(math.cos(leading[1])), _LIFT, math.pi - _LIFT)
        phases = [phase, _LIFT, math.pi / 2, math.pi - _LIFT]
        return [np.array([radius, phase]) for phase in phases]


def _axes_for(effects: Floats) -> tuple[Floats, Floats]:
    """Orthogonal Q and upper-triangular R, with no negative diagonal, such that effects' = Q R."""
    Q, R = np.linalg.qr(effects.T, mode="complete")
    signs = np.ones(len(Q))
    signs[: R.shape[1]] = np.where(R.diagonal() < 0, -1.0, 1.0)
    return Q * signs, R * signs[:, None]


def _triangle(root: Floats) -> Floats:
    """The lower-triangular L with L L' = root root'."""
    return _axes_for(root)[1].T
