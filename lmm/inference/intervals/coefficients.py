"""The profile of a fixed effect: its column moves into the offset, and the rest is refitted."""

import math
from dataclasses import replace

import numpy as np

from lmm.arrays import Floats
from lmm.errors import DataError
from lmm.inference.intervals.ends import Profile, Sample
from lmm.optimise.point import Point
from lmm.problem import Optimum, Problem

# In standard errors. A profile that is still low this far out is taken never to rise.
_REACH = 1e4


class CoefficientProfile(Profile):
    """A position is the distance from the estimate.

    The offset also carries the other fixed effects along their regression on this one. That is
    the same model, but leaves the refit little to do, however collinear the columns are.
    """

    def __init__(self, problem: Problem, optimum: Optimum, covariance: Floats, column: int) -> None:
        design, (Q, transform) = problem.design, problem.fixed
        row, point = transform[column], optimum.point
        variance = row @ covariance @ row
        self._estimate, self._least = float(row @ optimum.beta), optimum.criterion
        self._offset = design.offset + optimum.beta @ Q
        self._direction = (covariance @ row / variance) @ Q
        names = design.fixed_names[:column] + design.fixed_names[column + 1 :]
        others = np.ascontiguousarray(np.delete(design.X, column, axis=1))
        self._problem = problem.with_design(replace(design, X=others, fixed_names=names))
        free = point.free.copy()
        free[: len(Q)] = 0.0
        self.origin = Sample(0.0, 0.0, point._replace(free=free[1:]))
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
