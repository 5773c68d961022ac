"""Refitting a model many times, each time with one response changed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmm.criterion import Laplace, evaluate, widest_mode
from glmm.diagnosis import TWO_MODES
from glmm.families.likelihood import entry
from glmm.hessian import Curvature, measure_curvature
from glmm.problem import GeneralisedProblem, LaplaceFit
from lmm.engine.family import Given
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

# A side may take this many more on its way to a limit, which eta must then not be bound for.
_TO_A_LIMIT, _FAR = 45, 8.0

# A refit that ran out of evaluations this near its end, in eta, was bound for no other minimum.
_NEARLY_THERE = 1e-3


class Start(NamedTuple):
    """A minimum of the deviance for the response as observed, and the curvature there."""

    point: Point
    curvature: Curvature


def starts_of(fit: LaplaceFit, curvature: Curvature) -> list[Start]:
    """The fit, and then any rival that one changed response could put ahead of it."""
    problem, points = fit.problem, fit.rivals()
    if not fit.family.is_concave:  # a search may have stopped on a plateau
        points = [x for x in points if not problem.solve(x, effort="local").failure]
    rivals = [Start(x, measure_curvature(problem, problem.objective(), x)) for x in points]
    return [Start(fit.point, curvature), *rivals]


@dataclass(frozen=True, eq=False)
class Refitter:
    """Finds the predictors of a row after its own response has changed."""

    fit: LaplaceFit
    starts: Sequence[Start]
    rows: Ints
    changed: Floats
    """For every refit, its row and the response that this has in it."""

    def __call__(self, numbers: Ints) -> list[Floats | str]:
        """For each of these refits, how its row has moved, or why no optimum was found.

        That is in eta, the log dispersion and the logit. It is infinite where the changed
        response is separated, and NaN where two modes or a link's limit leave no optimum.
        """
        rows, changed, problem = self.rows[numbers], self.changed[numbers], self.fit.problem
        model, ends = problem.objective().model, np.empty((len(self.starts), rows.size, 4))
        most = _MAX_EVALUATIONS + _TO_A_LIMIT * bool(problem.family.limit or self.fit.parts)
        for (point, (local, b)), out in zip(self.starts, ends, strict=True):
            search = new_search(self.fit.random.space, point)
            _refit_rows(model, search, point, local.hessian, b, most, rows, changed, out)
        lowest = ends[np.nan_to_num(ends[:, :, 3], nan=np.inf).argmin(axis=0), np.arange(rows.size)]
        moved = self._movements(rows, Given(*lowest.T[:3])).T
        is_near = (most == _MAX_EVALUATIONS) | (np.abs(moved[:, 0]) < _FAR * problem.unit)
        moved[is_folded := np.isnan(ends[0, :, 3])] = np.nan
        results = zip(
            numbers.tolist(), moved, is_folded | (is_near & (ends[0, :, 3] < np.inf)), strict=True
        )
        return [own if settled else self._finish(k, own[0]) for k, own, settled in results]

    def _finish(self, number: int, reached: float) -> Floats | str:
        """End a refit that stopped short of its optimum, with this movement of eta."""
        if len(self.starts) == 1 and math.isfinite(reached):
            near = self._problem(number).solve(self.fit.point, native=True, effort="local")
            moved = self._moved_in(near, number)
            is_there = abs(moved[0] - reached) < _NEARLY_THERE * near.problem.unit
            if near.is_optimal and (is_there or not self.fit.problem.is_classical):
                return moved
            if near.is_folded:
                return np.full(3, math.nan)
        return self.cold(number)

    def cold(self, number: int) -> Floats | str:
        """The same for one refit, by the full optimiser from its usual start."""
        refitted = self._problem(number).solve(native=True)
        if refitted.failure and refitted.is_separated():
            return np.full(3, math.inf)
        if refitted.is_optimal:
            return self._moved_in(refitted, number)
        is_smooth = self.fit.family.is_concave and not self.fit.family.linking.sign
        return str(refitted.failure) if is_smooth else np.full(3, math.nan)

    def _moved_in(self, refitted: LaplaceFit, number: int) -> Floats:
        row = self.rows[number : number + 1]
        return self._movements(row, refitted.given.take(row))[:, 0]

    def _movements(self, rows: Ints, after: Given) -> Floats:
        before, moved = self.fit.given.take(rows), np.zeros((3, rows.size))
        moved[0], moved[1] = after.eta - before.eta, np.log(after.dispersion / before.dispersion)
        moved[2] = after.zero - before.zero if self.fit.design.side.zero else 0.0
        moved[:, self.fit.family.has_run_off(before, after)] = np.inf
        return moved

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
    most: int,
    rows: Ints,
    changed: Floats,
    out: Floats,
) -> None:
    """Each row's predictors, and the deviance: infinite unless the optimum was clearly found.

    eta is NaN where other axes, or another correlation, may be better, and the deviance where the
    refit falls into a fold. Each begins at the start and its Hessian, so none depends on another.
    """
    y, eta, state = model.rows.y, model.rows.eta, search.state[0]
    for k in range(rows.size):
        row = rows[k]
        observed, y[row] = y[row], changed[k]
        restart(search, start, hessian, _TOLERANCE)
        assign(model.b, 1.0, b)
        status, evaluations = RUNNING, 0
        while status == RUNNING and evaluations < most:
            scoring = state.scoring != 0
            value, noise = evaluate(model, search.trial, search.score, scoring, state.decrement)
            status, evaluations = advance(search, value, noise), evaluations + 1
        add_product(model.blocks, model.modes.U, model.modes.step, eta)
        shapes = search.coordinates.shape[0], search.structured.coordinates.shape[0]
        competing = _axes_compete(search.model) or is_in_a_corner(*shapes, search.model)
        out[k, 0] = math.nan if competing else eta[row]
        out[k, 1] = entry(model.rows.dispersion, row)
        out[k, 2] = entry(model.rows.zero, row) if model.rows.zero.size else 0.0
        out[k, 3] = state.value if status == CONVERGED and not competing else math.inf
        if status != CONVERGED and widest_mode(model) > 2 * TWO_MODES:
            out[k, 3] = math.nan
        y[row] = observed


@routine
def _axes_compete(model: Quadratic) -> bool:
    """Whether a limit on a rank binds so hard that another choice of axes may be better."""
    competing = False
    for j in range(model.bend.size):
        competing |= -model.bend[j] > COMPETING * abs(model.hessian[j, j])
    return competing
