"""Refitting a model many times, each time with one response changed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmm.criterion import Laplace, evaluate
from glmm.hessian import Curvature, measure_curvature
from glmm.problem import GeneralisedProblem, LaplaceFit
from lmm.engine.optimise.point import Point
from lmm.engine.optimise.search import CONVERGED, RUNNING, Search, advance, new_search, restart
from lmm.engine.optimise.step import COMPETING, Quadratic, is_in_a_corner
from lmm.engine.random.products import add_product
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import kernel, routine
from lmm.runtime.compiled.dense import assign

# The Newton decrement at which a refit stops: under a hundred-thousandth of a standard error.
_TOLERANCE = 1e-10

# A refit takes about five evaluations. Under separation the decrement only halves in each, so
# this limit also sends estimates that are on their way to infinity to the full optimiser.
_MAX_EVALUATIONS = 25

# A refit that ran out of evaluations this near its end, in eta, was bound for no other minimum.
_NEARLY_THERE = 1e-3


class Start(NamedTuple):
    """A minimum of the deviance for the response as observed, and the curvature there."""

    point: Point
    curvature: Curvature


def starts_of(fit: LaplaceFit, curvature: Curvature) -> list[Start]:
    """The fit, and then any rival that one changed response could put ahead of it."""
    rivals = [
        Start(x, measure_curvature(fit.problem, fit.problem.objective(), x)) for x in fit.rivals()
    ]
    return [Start(fit.point, curvature), *rivals]


@dataclass(frozen=True, eq=False)
class Refitter:
    """Finds the linear predictor of a row after its own response has changed."""

    fit: LaplaceFit
    starts: Sequence[Start]
    rows: Ints
    changed: Floats
    """For every refit, its row and the response that this has in it."""

    def __call__(self, numbers: Ints) -> list[float | str]:
        """For each of these refits, its row's eta at the new optimum, or why none was found.

        Where the changed response is separated, eta is infinite.
        """
        rows, changed = self.rows[numbers], self.changed[numbers]
        model, ends = self.fit.problem.objective().model, np.empty((len(self.starts), rows.size, 2))
        for (point, (local, b)), out in zip(self.starts, ends, strict=True):
            search = new_search(self.fit.random.space, point)
            _refit_rows(model, search, point, local.hessian, b, rows, changed, out)
        eta, deviance = ends.T
        lowest = eta[np.arange(rows.size), deviance.argmin(axis=1)]
        results = zip(numbers.tolist(), lowest.tolist(), deviance[:, 0] < np.inf, strict=True)
        return [value if settled else self._finish(k, value) for k, value, settled in results]

    def _finish(self, number: int, reached: float) -> float | str:
        """End a refit that stopped short of its optimum, with this eta."""
        if len(self.starts) == 1 and math.isfinite(reached):
            near = self._problem(number).solve(self.fit.point, native=True, effort="local")
            eta = float(near.eta[self.rows[number]])
            if not near.failure and abs(eta - reached) < _NEARLY_THERE:
                return eta
        return self.cold(number)

    def cold(self, number: int) -> float | str:
        """The same for one refit, by the full optimiser from its usual start."""
        row, refitted = self.rows[number], self._problem(number).solve(native=True)
        if refitted.failure and refitted.is_separated():
            return math.copysign(math.inf, self.changed[number] - self.fit.observed.y[row])
        return refitted.failure or float(refitted.eta[row])

    def _problem(self, number: int) -> GeneralisedProblem:
        y = self.fit.observed.y.copy()
        y[self.rows[number]] = self.changed[number]
        return self.fit.problem.with_values(y)


@kernel
def _refit_rows(
    model: Laplace,
    search: Search,
    start: Point,
    hessian: Floats,
    b: Floats,
    rows: Ints,
    changed: Floats,
    out: Floats,
) -> None:
    """Each row's eta, and the deviance: infinite unless the refit has clearly found its optimum.

    eta is NaN where other axes, or another correlation, may be better. Each refit begins at the
    start and its Hessian, so none depends on the ones before it.
    """
    y, eta, state = model.rows.y, model.rows.eta, search.state[0]
    for k in range(rows.size):
        row = rows[k]
        observed, y[row] = y[row], changed[k]
        restart(search, start, hessian, _TOLERANCE)
        assign(model.b, 1.0, b)
        status, evaluations = RUNNING, 0
        while status == RUNNING and evaluations < _MAX_EVALUATIONS:
            scoring = state.scoring != 0
            value, noise = evaluate(model, search.trial, search.score, scoring, state.decrement)
            status, evaluations = advance(search, value, noise), evaluations + 1
        add_product(model.blocks, model.modes.U, model.modes.step, eta)
        shapes = search.coordinates.shape[0], search.structured.coordinates.shape[0]
        competing = _axes_compete(search.model) or is_in_a_corner(*shapes, search.model)
        out[k, 0] = math.nan if competing else eta[row]
        out[k, 1] = state.value if status == CONVERGED and not competing else math.inf
        y[row] = observed


@routine
def _axes_compete(model: Quadratic) -> bool:
    """Whether a limit on a rank binds so hard that another choice of axes may be better."""
    competing = False
    for j in range(model.bend.size):
        competing |= -model.bend[j] > COMPETING * abs(model.hessian[j, j])
    return competing
