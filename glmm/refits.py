"""Refitting a model many times, each time with one response changed."""

import math
from dataclasses import dataclass

import numpy as np

from glmm.generalised import GeneralisedProblem
from glmm.hessian import Curvature
from glmm.laplace import Laplace, evaluate
from lmm.arrays import Floats, Ints
from lmm.compiled import kernel
from lmm.compiled.vectors import assign
from lmm.optimise.point import Point
from lmm.optimise.search import CONVERGED, RUNNING, Search, advance, new_search, restart
from lmm.problem import Optimum
from lmm.random.products import add_product

# The Newton decrement at which a refit stops: under a hundred-thousandth of a standard error.
_TOLERANCE = 1e-10

# A refit takes about five evaluations. Under separation the decrement only halves in each, so
# this limit also sends estimates that are on their way to infinity to the full optimiser.
_MAX_EVALUATIONS = 25


@dataclass(frozen=True, eq=False)
class Refitter:
    """Finds the linear predictor of a row after its own response has changed."""

    problem: GeneralisedProblem
    optimum: Optimum
    curvature: Curvature
    changed: Floats
    """For every row, the response that it has in its own refit."""

    def __call__(self, rows: Ints) -> list[float | str]:
        """For each of these rows, eta at the new optimum, or the reason why none was found.

        Where the changed response is separated, eta is infinite.
        """
        model = self.problem.objective().model
        point, (local, b) = self.optimum.point, self.curvature
        search, eta = new_search(self.problem.random.space, point), np.empty(rows.size)
        _refit_rows(model, search, point, local.hessian, b, rows, self.changed, eta)
        return [
            self.cold(row) if math.isnan(value) else value
            for row, value in zip(rows.tolist(), eta.tolist(), strict=True)
        ]

    def cold(self, row: int) -> float | str:
        """The same for one row, by the full optimiser from its usual start."""
        y = self.problem.observed.y.copy()
        y[row] = self.changed[row]
        problem = self.problem.with_values(y)
        optimum = problem.solve(native=True)
        if optimum.failure and problem.is_separated(optimum):
            return math.copysign(math.inf, self.changed[row] - self.problem.observed.y[row])
        return optimum.failure or float(optimum.eta[row])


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
    """Each refit starts from the fit and its Hessian, so none depends on the ones before it."""
    y, eta, state = model.rows.y, model.rows.eta, search.state[0]
    for k in range(rows.size):
        row = rows[k]
        observed, y[row] = y[row], changed[row]
        restart(search, start, hessian, _TOLERANCE)
        assign(model.b, 1.0, b)
        status, evaluations = RUNNING, 0
        while status == RUNNING and evaluations < _MAX_EVALUATIONS:
            scoring = state.scoring != 0
            value, noise = evaluate(model, search.trial, search.score, scoring, state.decrement)
            status, evaluations = advance(search, value, noise), evaluations + 1
        add_product(model.blocks, model.modes.U, model.modes.step, eta)
        out[k] = eta[row] if status == CONVERGED else math.nan
        y[row] = observed
