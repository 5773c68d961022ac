"""The profiles of the parameters of a residual structure, and of the other side formulas."""

import math

import numpy as np
from scipy.linalg import null_space

from lmm.engine.problem import Fit
from lmm.fitted.intervals.covariances import DEVIATION_REACH, EntryProfile, RootProfile
from lmm.fitted.intervals.deviance import Deviance
from lmm.fitted.intervals.ends import Profile, Sample
from lmm.gaussian.residual.problem import ResidualFit
from lmm.runtime.arrays import Floats

# In deviance. A slope of 20 presses into the wall far enough to gain 1e-4.
_WALL, _DIFFERENCE = 1e6, 1e-8

# In a whitened logit or log dispersion: from where a search stops at one limit, past the other.
_BEYOND_A_LIMIT = 40.0


def residual_profile(fit: ResidualFit, number: int | None) -> Profile:
    """That of one of `residual_parameters`, or of sigma."""
    residuals = fit.problem.residuals
    if number is None:
        return LogDeviationProfile(fit, np.append(-residuals.centre @ residuals.transform, 1.0))
    if (column := number - len(residuals.law.names)) < 0:
        return LawProfile(fit, number)
    return CombinationProfile(fit, np.append(residuals.transform[column], 0.0))


class LawProfile(EntryProfile):
    """A position is a parameter of the correlation, as the search has it."""

    def __init__(self, fit: ResidualFit, number: int) -> None:
        super().__init__(Deviance(fit), {})
        self._law, self._number = fit.problem.residuals.law, number
        self._phi = fit.problem.residuals.split(fit.point.free)[0]
        estimate = float(self._phi[number])
        self._begin(estimate, [self._starts[-1] + number])
        self.step = (1 + abs(estimate)) / math.sqrt(fit.problem.nobs)
        self._own = slice(self._starts[-1], self._starts[-1] + self._phi.size - 1)  # the others
        self._bounds = self._law.bounds(number)
        far = self._law.farthest(estimate)
        self.limits = max(self._bounds[0], -far), min(self._bounds[1], far)

    def value(self, position: float) -> float:
        phi = np.where(np.arange(self._phi.size) == self._number, position, self._phi)
        return float(self._law.reported(phi)[self._number])

    def is_boundary(self, limit: float) -> bool:
        return limit in self._bounds

    def restarts(self, sample: Sample) -> list[Sample]:
        """Also from the law's rivals."""
        samples, x = super().restarts(sample), sample.state[0].copy()
        for rival in self._law.rivals(np.insert(x[self._own], self._number, sample.position)):
            x[self._own] = np.delete(rival, self._number)
            samples.append(self._minimise(sample.position, x.copy(), None))
        return samples

    def _evaluate(self, position: float, x: Floats) -> tuple[float, Floats]:
        """A steep wall keeps the law's other parameters to their canonical values."""
        value, gradient = super()._evaluate(position, x)
        own = self._own
        if np.isfinite(value) and (excess := self._excess(position, x[own])):
            steps = _DIFFERENCE * np.eye(self._phi.size - 1)
            ahead = np.array([self._excess(position, x[own] + step) for step in steps])
            gradient[own] += 2 * _WALL * excess * (ahead - excess) / _DIFFERENCE
            value += _WALL * excess**2
        return value, gradient

    def _excess(self, position: float, others: Floats) -> float:
        return self._law.excess(np.insert(others, self._number, position))


class CombinationProfile(RootProfile):
    """A position is a combination of the last free parameters, with these `weights`."""

    def __init__(self, fit: Fit, weights: Floats, reach: float = math.log(DEVIATION_REACH)) -> None:
        super().__init__(Deviance(fit), {})
        tied = list(range(self._fitted.size - weights.size, self._fitted.size))
        self._along, self._across = weights / (weights @ weights), null_space(weights[None]).T
        estimate, length = float(weights @ self._fitted[tied]), float(np.linalg.norm(weights))
        self._begin(estimate, tied, self._across @ self._fitted[tied])
        self.step = length / math.sqrt(fit.problem.nobs)
        self.limits = (estimate - length * reach, estimate + length * reach)

    def _tie(self, position: float, leading: Floats) -> tuple[Floats, Floats]:
        return position * self._along + leading @ self._across, self._across

    def value(self, position: float) -> float:
        return position


class PartProfile(CombinationProfile):
    """The combination is a coefficient of a generalised model, which may be near a limit."""

    def __init__(self, fit: Fit, formula: str, column: int) -> None:
        super().__init__(fit, fit.parts[formula].combinations[column], _BEYOND_A_LIMIT)


class LogDeviationProfile(CombinationProfile):
    """The combination is the intercept."""

    def value(self, position: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(position))
