"""Profile-likelihood intervals: the values that a likelihood-ratio test would not reject."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmm.engine.optimise.point import Point
from lmm.engine.problem import Fit
from lmm.engine.work_space import refit_space
from lmm.errors import ConvergenceWarning, DataError, notify
from lmm.fitted.caution import report_failure
from lmm.fitted.intervals.covariances import (
    CorrelationProfile,
    DeviationProfile,
    DispersionProfile,
    ScaleProfile,
    SharedCorrelationProfile,
)
from lmm.fitted.intervals.ends import SAME_DEVIANCE, End, Profile, Sample, find_end
from lmm.fitted.intervals.parameters import (
    Coefficient,
    Correlation,
    Deviation,
    Dispersion,
    OfPart,
    OfResiduals,
    Parameter,
    SharedCorrelation,
)
from lmm.fitted.intervals.residuals import PartProfile, residual_profile
from lmm.fitted.intervals.wald import normal_multiple
from lmm.gaussian.equations import equations_at
from lmm.gaussian.residual.problem import ResidualFit
from lmm.runtime.arrays import Floats, Ints, columns_of
from lmm.runtime.parallel import Workers

# In standard errors. A profile that is still low this far out is taken never to rise.
_REACH = 1e4


def profile_intervals(
    fit: Fit, parameters: Sequence[Parameter], level: float, workers: Workers
) -> Floats:
    """The profiles are of the ML deviance, so a REML fit is first refitted."""
    fit.random.symbolic.require_factor("a profile", "use method='wald' or 'bootstrap',")
    fit = fit.for_refits()
    if fit.problem.reml:
        fit = fit.problem.by_maximum_likelihood().solve()
        report_failure(fit, "the intervals", "the ML fit")
    covariance = equations_at(fit).fixed_covariance() * fit.scale
    task = _Ends(fit, covariance, parameters, normal_multiple(level))
    numbers = np.arange(2 * len(parameters))
    ends = workers.map(task, numbers, "profile", work_space=refit_space(fit.problem))
    pairs = zip(parameters, ends[::2], ends[1::2], strict=True)
    return np.array([_interval(parameter.name, *pair) for parameter, *pair in pairs])


def _interval(name: str, lower: End, upper: End) -> tuple[float, float]:
    """The values of two ends, with a notice for anything unusual."""
    for side, end in (("lower", lower), ("upper", upper)):
        if end.caveat:
            notify(f"the {side} end for {name} {end.caveat}", ConvergenceWarning)
    if (fall := -min(lower.lowest, upper.lowest)) > SAME_DEVIANCE:
        notify(
            f"the profile of {name} found a deviance {fall:.3g} below that of the fit, which is "
            "therefore not the maximum of the likelihood; the intervals are measured from the fit",
            ConvergenceWarning,
        )
    return lower.value, upper.value


@dataclass(frozen=True, eq=False)
class _Ends:
    """Ends 2j and 2j + 1 are those of parameter j. Each is found on its own, in any order."""

    fit: Fit
    covariance: Floats
    parameters: Sequence[Parameter]
    cutoff: float

    def __call__(self, numbers: Ints) -> list[End]:
        return [
            find_end(self._profile(self.parameters[k // 2]), 1 if k % 2 else -1, self.cutoff)
            for k in numbers.tolist()
        ]

    def _profile(self, parameter: Parameter) -> Profile:
        match parameter:
            case Deviation(_, term, effect) if self.fit.design.terms[term].covariance:
                return ScaleProfile(self.fit, term, effect)
            case SharedCorrelation(_, term):
                return SharedCorrelationProfile(self.fit, term)
            case Deviation(_, term, effect):
                return DeviationProfile(self.fit, term, effect)
            case Correlation(_, term, effects):
                return CorrelationProfile(self.fit, term, effects)
            case Dispersion() if not isinstance(self.fit, ResidualFit):
                return DispersionProfile(self.fit)
            case Dispersion() | OfResiduals():
                assert isinstance(self.fit, ResidualFit)
                return residual_profile(self.fit, getattr(parameter, "number", None))
            case OfPart(_, formula, column):
                return PartProfile(self.fit, formula, column)
            case Coefficient(_, column):
                return CoefficientProfile(self.fit, self.covariance, column)


class CoefficientProfile(Profile):
    """A position is the distance from the estimate.

    The offset also carries the other fixed effects along their regression on this one. That is
    the same model, but leaves the refit little to do, however collinear the columns are.
    """

    def __init__(self, fit: Fit, covariance: Floats, column: int) -> None:
        design, Q = fit.design, fit.problem.fixed
        row, point = Q.transform[column], fit.point
        variance = row @ covariance @ row
        self._estimate, self._least = float(row @ fit.beta), fit.criterion
        self._offset = design.offset + Q.times(fit.beta)
        self._direction = Q.times(covariance @ row / variance)
        names = design.fixed_names[:column] + design.fixed_names[column + 1 :]
        others = columns_of(design.X, np.delete(np.arange(Q.size), column))
        self._problem = fit.problem.with_design(replace(design, X=others, fixed_names=names))
        free = point.free.copy()
        if fit.problem.searches_beta:
            free = np.append(np.zeros(Q.size - 1), free[Q.size :])
        self.origin = Sample(0.0, 0.0, point._replace(free=free))
        self.step = math.sqrt(variance)
        self.limits = (-_REACH * self.step, _REACH * self.step)

    def follow(self, position: float, neighbour: Sample) -> Sample:
        return self._refit(position, neighbour.state.copy())

    def restarts(self, sample: Sample) -> list[Sample]:
        return [self._refit(sample.position, None)]

    def value(self, position: float) -> float:
        return self._estimate + position

    @np.errstate(all="ignore")
    def _refit(self, position: float, start: Point | None) -> Sample:
        design = replace(self._problem.design, offset=self._offset + position * self._direction)
        try:
            problem = replace(self._problem, design=design)
            found = problem.solve(start, native=True, effort="plain" if start else "thorough")
        except DataError as error:
            return Sample(position, math.inf, start, str(error))
        deviance = found.criterion - self._least if math.isfinite(found.criterion) else math.inf
        return Sample(position, deviance, found.point, found.failure)
