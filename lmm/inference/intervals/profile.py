"""Profile-likelihood intervals: the values that a likelihood-ratio test would not reject."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm.arrays import Floats, Ints
from lmm.equations import equations_at
from lmm.errors import ConvergenceWarning, notify
from lmm.inference.intervals.coefficients import CoefficientProfile
from lmm.inference.intervals.covariances import (
    CorrelationProfile,
    DeviationProfile,
    DispersionProfile,
)
from lmm.inference.intervals.ends import SAME_DEVIANCE, End, Profile, find_end
from lmm.inference.intervals.parameters import (
    Coefficient,
    Correlation,
    Deviation,
    Dispersion,
    Parameter,
)
from lmm.inference.level import normal_multiple
from lmm.parallel import Workers
from lmm.problem import Optimum, Problem


def profile_intervals(
    problem: Problem,
    optimum: Optimum,
    parameters: Sequence[Parameter],
    level: float,
    workers: Workers,
) -> Floats:
    """The profiles are of the ML deviance, so a REML fit is first refitted."""
    problem = problem.for_refits()
    if problem.reml:
        problem = problem.by_maximum_likelihood()
        optimum = problem.solve()
        if optimum.failure:
            notify(
                f"the intervals are unreliable, as the ML fit did not converge: {optimum.failure}",
                ConvergenceWarning,
            )
    covariance = equations_at(problem, optimum).fixed_covariance()
    covariance = covariance * problem.family.scale(optimum.dispersion)
    task = _Ends(problem, optimum, covariance, parameters, normal_multiple(level))
    ends = workers.map(task, np.arange(2 * len(parameters)), "profile")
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

    problem: Problem
    optimum: Optimum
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
            case Deviation(_, term, effect):
                return DeviationProfile(self.problem, self.optimum, term, effect)
            case Correlation(_, term, effects):
                return CorrelationProfile(self.problem, self.optimum, term, effects)
            case Dispersion():
                return DispersionProfile(self.problem, self.optimum)
            case Coefficient(_, column):
                return CoefficientProfile(self.problem, self.optimum, self.covariance, column)
