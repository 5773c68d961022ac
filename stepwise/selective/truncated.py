"""Inference for an estimate that is seen only when it falls within some intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lmm.runtime.arrays import Floats

# Where the ends of an interval are looked for, in standard errors from the estimate and from zero.
# An end beyond the last, at 11,000, counts as infinite.
_STEPS = np.sinh(np.linspace(-10, 10, 801))

# Below this a tail nears underflow, and its first asymptotic term is good to a thousandth.
_LEAST_TAIL = 1e-280


@dataclass(frozen=True, eq=False)
class TruncatedT:
    """Student's t about an unknown centre, given that it lies in the rows of `region`.

    The `observed` value and the ends of each row are in standard errors.
    """

    observed: float
    region: Floats
    df: float

    def p(self) -> float:
        """Twice the smaller tail of the observed value, if the centre is zero."""
        return float(2 * special.expit(-abs(self._log_odds(np.zeros(1))[0])))

    def interval(self, level: float) -> tuple[float, float]:
        """The centres about the observed value at which it is neither too high nor too low.

        Far from its centre a t is flat, so it would accept remote centres again whenever the region
        has an edge, however distant. Those count only as far as zero, so that the interval holds
        zero if `p` does. An end that never comes is infinite.
        """
        from scipy import optimize  # slow to import

        centres = np.union1d(np.append(_STEPS, 0.0), self.observed + _STEPS)
        odds, limit = self._log_odds(centres), float(special.logit((1 + level) / 2))
        held = centres[(centres * (centres - self.observed) <= 0) & (np.abs(odds) <= limit)]

        def end(bound: float) -> float:
            falls = np.flatnonzero((odds[:-1] > bound) & (odds[1:] <= bound))
            if held.size:
                falls = falls[centres[falls] < held[0] if bound > 0 else centres[falls] >= held[-1]]
            if not falls.size:
                return -np.inf * bound
            k = falls[np.abs(centres[falls] - self.observed).argmin()]
            return float(optimize.brentq(self._excess, centres[k], centres[k + 1], (bound,)))

        lower, upper = end(limit), end(-limit)
        return (lower, upper) if lower < upper else (-np.inf, np.inf)

    def _excess(self, centre: float, bound: float) -> float:
        return float(self._log_odds(np.array([centre]))[0] - bound)

    def _log_odds(self, centres: Floats) -> Floats:
        """Those of a value below the observed one, for each centre."""
        below, above = (
            self._log_chance(part[part[:, 0] < part[:, 1]], centres)
            for part in (
                np.minimum(self.region, self.observed),
                np.maximum(self.region, self.observed),
            )
        )
        return below - above

    def _log_chance(self, intervals: Floats, centres: Floats) -> Floats:
        """Each interval is taken in the tail where it lies, so that nothing cancels."""
        ends = intervals.T[:, :, None] - centres
        near, far = self._log_tail(np.where(ends[0] < -ends[1], -ends[::-1], ends))
        each = near + np.log(np.maximum(-np.expm1(far - near), np.finfo(float).tiny))
        return np.asarray(special.logsumexp(each, axis=0))

    def _log_tail(self, t: Floats) -> Floats:
        """log P(T > t)."""
        df, tail = self.df, special.stdtr(self.df, -t)
        far = np.clip(t, 1, 1e100)
        density = -(df + 1) / 2 * np.log1p(far**2 / df) - special.betaln(df / 2, 0.5)
        asymptote = density + np.log((1 / far + far / df) / np.sqrt(df))
        return np.where(tail > _LEAST_TAIL, np.log(np.maximum(tail, _LEAST_TAIL)), asymptote)
