"""One end of an interval: where the root of a profile's deviance meets the normal quantile."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

# In the root deviance, so about this many standard errors.
_TOLERANCE = 2e-6

# A fall in deviance beyond this is another optimum, and not the rounding of the same one.
SAME_DEVIANCE = 1e-4

_STEPS = 80
_REVIEW = 10  # a bracket that has not closed in so many steps may have a false outer end
_GROWTH = 4.0  # of the distance from the estimate, in one step


class Sample(NamedTuple):
    """The least deviance found with the parameter held at one position, less that of the fit."""

    position: float
    deviance: float
    state: Any
    """The other parameters, from which a neighbour's search can start."""
    failure: str | None = None

    @property
    def zeta(self) -> float:
        """The root deviance, without its sign."""
        return math.sqrt(max(self.deviance, 0.0))


class Profile(ABC):
    """The deviance along one parameter, on a scale of positions where its root is nearly linear."""

    origin: Sample
    step: float
    """A guess at the standard error."""
    limits: tuple[float, float]
    """The lowest and highest positions to try."""

    @abstractmethod
    def follow(self, position: float, neighbour: Sample) -> Sample:
        """Minimise over the other parameters, from where they were at a neighbour."""

    @abstractmethod
    def restarts(self, sample: Sample) -> list[Sample]:
        """Minimise again from other starts, in case a sample is a saddle or a local minimum."""

    @abstractmethod
    def value(self, position: float) -> float:
        """The parameter at a position, which may be infinite."""

    def is_boundary(self, limit: float) -> bool:
        """Whether the parameter's range ends at this limit, rather than only the search."""
        return False


class End(NamedTuple):
    """An end, why it is not an ordinary one, and the lowest deviance met on the way to it."""

    value: float
    caveat: str | None
    lowest: float


def find_end(profile: Profile, side: int, cutoff: float) -> End:
    """Walk down (side -1) or up (side 1) from the estimate, by secants kept within a bracket.

    A search that stops short overstates the deviance. So a position found inside the interval is
    inside for certain, and only the end itself needs its minimum verified.
    """
    inner = earlier = profile.origin
    outer: Sample | None = None
    limit, lowest = profile.limits[side > 0], 0.0
    position = inner.position + side * cutoff * profile.step
    for count in range(1, _STEPS):
        position = min(position, limit) if side > 0 else max(position, limit)
        sample = profile.follow(position, inner)
        doubtful = sample.zeta > cutoff and (sample.failure or count > _REVIEW)
        if doubtful or abs(sample.zeta - cutoff) < _TOLERANCE:
            best = _best_of(sample, profile.restarts(sample))
            if abs(best.zeta - cutoff) < _TOLERANCE and not best.failure:
                return End(profile.value(position), None, lowest)
            if best.deviance < sample.deviance - _TOLERANCE:  # the bracket may be as wrong
                outer, earlier = None, profile.origin
            sample = best
        lowest = min(lowest, sample.deviance)
        if sample.zeta > cutoff:
            outer = sample
        elif position == limit:
            return _at_limit(profile, limit, side, lowest)
        else:
            inner = sample
        if outer and count % _REVIEW == 0 and inner is sample:
            position, outer = outer.position, None
        else:
            position = _next_position(
                profile.origin, inner, outer, _secant(earlier, sample, cutoff)
            )
        earlier = sample
    reason = (outer and outer.failure) or inner.failure or "the profile is not continuous there"
    reached = profile.value(inner.position)
    return End(math.nan, f"is NaN: it lies beyond {reached:.6g}, but {reason}", lowest)


def _best_of(first: Sample, others: list[Sample]) -> Sample:
    """The lowest sample, with a tie going to one that converged."""
    return min([first, *others], key=lambda s: s.deviance + _TOLERANCE * bool(s.failure))


def _at_limit(profile: Profile, limit: float, side: int, lowest: float) -> End:
    if profile.is_boundary(limit):
        return End(profile.value(limit), None, lowest)
    end, reached = profile.value(side * math.inf), profile.value(limit)
    caveat = f"is given as {end:g}: the deviance is still below the cutoff at {reached:.6g}"
    return End(end, caveat, lowest)


def _secant(one: Sample, other: Sample, cutoff: float) -> float:
    rise = other.zeta - one.zeta
    if rise == 0 or not math.isfinite(rise):
        return math.nan
    return other.position + (cutoff - other.zeta) * (other.position - one.position) / rise


def _next_position(origin: Sample, inner: Sample, outer: Sample | None, guess: float) -> float:
    """The guess if it is in the bracket. Otherwise halve the bracket, or go on looking for one."""
    near = inner.position
    far = outer.position if outer else origin.position + _GROWTH * (near - origin.position)
    if min(near, far) < guess < max(near, far):
        return guess
    return (near + far) / 2 if outer else far
