"""The profiles of standard deviations, correlations and the dispersion.

Each covariance matrix is L L' for a lower-triangular L, which has no bounds, and no
columns beyond a limit on the rank. The profiled term's
whitened effects are first turned so that the effects in question span the leading axes. Holding
the parameter then ties only the leading entries of L, and centring a covariate changes nothing.
A structured term's parameters each have an entry of their own.
"""

import math
from abc import abstractmethod

import numpy as np

from lmm.engine.problem import Fit
from lmm.fitted.intervals.descent import descend
from lmm.fitted.intervals.deviance import Deviance
from lmm.fitted.intervals.ends import Profile, Sample
from lmm.fitted.intervals.entries import LIFT, ShapeEntries, TriangleEntries, axes_for
from lmm.runtime.arrays import Floats

# A standard deviation's profile that is still low at this multiple of the estimate is taken never
# to rise. It is about as far as the criterion keeps its digits.
DEVIATION_REACH = 1e4

# Any other dispersion has no units, and at this size the likelihood has reached its limit.
_LARGEST_DISPERSION = 1e8


class RootProfile(Profile):
    """A profile over the entries of each term, and then the free parameters.

    `_tied` lists the entries that `_tie` computes from the position and the leading coordinates.
    The remaining coordinates are the other entries.
    """

    _tied: list[int]

    def __init__(self, deviance: Deviance, turns: dict[int, Floats]) -> None:
        self._deviance, space = deviance, deviance.space
        self._terms = [
            ShapeEntries(root, space, t)
            if t in space.structured.terms
            else TriangleEntries(root, space.ranks[t], turns.get(t))
            for t, root in enumerate(deviance.roots)
        ]
        self._starts = np.cumsum([0, *(term.fitted.size for term in self._terms)]).tolist()
        self._fitted = np.concatenate([*(term.fitted for term in self._terms), deviance.free])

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
        entries = self._fitted.copy()
        entries[self._loose] = loose
        *parts, free = np.split(entries, self._starts[1:])
        lifted = np.concatenate(
            [*(term.lifted(x) for term, x in zip(self._terms, parts, strict=True)), free]
        )
        near, *others = self._leading_starts(leading)
        starts = [np.r_[near, lifted[self._loose]]]
        for j in range(max((len(term.afresh) for term in self._terms), default=1)):
            parts = [term.afresh[j % len(term.afresh)] for term in self._terms]
            afresh = np.concatenate([*parts, self._deviance.afresh])[self._loose]
            starts += [np.r_[other, afresh] for other in others]
        return [self._minimise(sample.position, x, None) for x in np.unique(starts, axis=0)]

    def _minimise(self, position: float, start: Floats, inverse: Floats | None) -> Sample:
        found = descend(lambda x: self._evaluate(position, x), start, inverse)
        failure = None if found.converged else "the other parameters have no optimum there"
        return Sample(position, float(found.value), (found.x, found.inverse), failure)

    def _evaluate(self, position: float, x: Floats) -> tuple[float, Floats]:
        entries = np.empty_like(self._fitted)
        entries[self._tied], derivatives = self._tie(position, x[: self._leading])
        entries[self._loose] = x[self._leading :]
        *parts, free = np.split(entries, self._starts[1:])
        pairs = list(zip(self._terms, parts, strict=True))
        value, slopes, rest = self._deviance([term.root(own) for term, own in pairs], free)
        each = (term.gradient(own, s) for (term, own), s in zip(pairs, slopes, strict=True))
        g = np.concatenate([*each, rest])
        return value, np.concatenate([derivatives @ g[self._tied], g[self._loose]])


class EntryProfile(RootProfile):
    """A profile whose position is one of the entries."""

    def _tie(self, position: float, leading: Floats) -> tuple[Floats, Floats]:
        return np.array([position]), np.empty((0, 1))


class DeviationProfile(EntryProfile):
    """The effect lies along the first axis, so its standard deviation is a multiple of L_11."""

    def __init__(self, fit: Fit, term: int, effect: int) -> None:
        turn, R = axes_for(fit.random.transforms[term][[effect]])
        super().__init__(Deviance(fit), {term: turn})
        self._unit = float(self._deviance.unit * R[0, 0])
        estimate = float(self._fitted[self._starts[term]])
        self._begin(estimate, [self._starts[term]])
        self.step, self.limits = (estimate + LIFT) / 8, (0.0, DEVIATION_REACH * (1 + estimate))

    def value(self, position: float) -> float:
        return self._unit * position

    def is_boundary(self, limit: float) -> bool:
        return limit == 0


class ScaleProfile(RootProfile):
    """A position is a whitened standard deviation of a structured term."""

    def __init__(self, fit: Fit, term: int, effect: int) -> None:
        super().__init__(Deviance(fit), {})
        self._unit = float(self._deviance.unit * fit.random.transforms[term][effect, effect])
        self._power = 1.0 if fit.random.space.structured.common[term] else 0.5
        estimate = float(self._deviance.roots[term][effect])
        self._begin(estimate, [self._starts[term] + effect])
        self.step = (estimate + LIFT / math.sqrt(fit.random.blocks.dimension[term])) / 8
        self.limits = (0.0, DEVIATION_REACH * (1 + estimate))

    def _tie(self, position: float, leading: Floats) -> tuple[Floats, Floats]:
        return np.array([position**self._power]), np.empty((0, 1))

    def value(self, position: float) -> float:
        return self._unit * position

    def is_boundary(self, limit: float) -> bool:
        return limit == 0


class SharedCorrelationProfile(EntryProfile):
    """A position is the phase with which a structured term's rho swings between its limits."""

    def __init__(self, fit: Fit, term: int) -> None:
        super().__init__(Deviance(fit), {})
        self._lowest, last = (
            float(fit.random.space.structured.lowest[term]),
            self._starts[term + 1] - 1,
        )
        self._begin(float(self._fitted[last]), [last])
        self.step, self.limits = LIFT, (-math.pi / 2, math.pi / 2)

    def value(self, position: float) -> float:
        share = (1 + math.sin(position)) / 2
        return share + (1 - share) * self._lowest

    def is_boundary(self, limit: float) -> bool:
        return True


class DispersionProfile(EntryProfile):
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
            reach = math.log(DEVIATION_REACH)
            self.limits = (estimate - reach, estimate + reach)

    def value(self, position: float) -> float:
        return math.exp(position)


class CorrelationProfile(RootProfile):
    """A position is the angle whose cosine is minus the correlation.

    At one correlation, (L_11, L_21, L_22) sweeps a plane sector. Along one edge only the first
    effect varies, and along the other only the second. The leading coordinates are a radius, and
    a phase that swings between the edges, so that both standard deviations can reach zero and
    neither can change sign.
    """

    def __init__(self, fit: Fit, term: int, effects: tuple[int, int]) -> None:
        turn, R = axes_for(fit.random.transforms[term][list(effects)])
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
        radius = math.copysign(max(abs(leading[0]), LIFT), leading[0])
        phase = np.clip(math.acos(math.cos(leading[1])), LIFT, math.pi - LIFT)
        phases = [phase, LIFT, math.pi / 2, math.pi - LIFT]
        return [np.array([radius, phase]) for phase in phases]
