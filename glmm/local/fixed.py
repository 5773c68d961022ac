"""The exact modes of the whole model after one response has changed, at the fitted parameters.

Conjugate gradients, with the fit's own factor as the preconditioner, need a few solves and no new
factorisation. That makes them the cheap check of a cluster that has crossed factors around it.
"""

import math
from dataclasses import dataclass

import numpy as np

from glmm.criterion import Laplace, LaplaceObjective
from glmm.families.likelihood import update_rows
from lmm.engine.factor.iterative.symbolic import preconditioner
from lmm.engine.factor.numeric import solve
from lmm.engine.random.products import add_product, transposed_product
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import kernel
from lmm.runtime.compiled.dense import add, assign, dot, fill

# The Newton decrement falls by this factor, which leaves 1e-4 of the movement before a last step.
_FALL = 1e-8

# In the decrement, for each row: the modes of the fit are no better than this.
_ROUNDING = 1e-26

_MAX_STEPS = 100


@dataclass(frozen=True, eq=False)
class FixedRefitter:
    """Finds how far a row's eta moves when its response changes and the parameters do not."""

    objective: LaplaceObjective
    """At the optimum. Threads share what they do not write to."""
    rows: Ints
    changed: Floats
    probed: Floats
    """Each row's h as probes have it, or nothing. A movement is scaled to that, so that a check
    does not chase their noise, which cancels over the rows and is counted apart."""

    def __call__(self, numbers: Ints) -> list[float]:
        """The movement in each of these refits, or NaN if its modes were not found."""
        shared, out = self.objective.model, np.empty(numbers.size)
        factor, _server = preconditioner(shared.factor, self.objective.engine)
        own = {name: getattr(shared.rows, name).copy() for name in ("y", "eta", "r", "w", "dw")}
        model = shared._replace(
            rows=shared.rows._replace(**own),
            factor=factor,
            per_row=np.empty((1, shared.offset.size)),
            per_effect=np.empty((5, shared.b.size)),
        )
        changes = self.rows[numbers], self.changed[numbers]
        _refit_rows(model, shared.rows.eta, self.probed, *changes, out)
        return list(out)


@kernel
def _refit_rows(
    model: Laplace, eta: Floats, probed: Floats, rows: Ints, changed: Floats, out: Floats
) -> None:
    """Polak and Ribiere's directions, each with a Newton step that moves no eta beyond its unit."""
    blocks, data, U, along = model.blocks, model.rows, model.modes.U, model.per_row[0]
    work = model.per_effect
    fitted, x, slope, step, direction = work[0], work[1], work[2], work[3], work[4]
    update_rows(data)
    transposed_product(blocks, U, data.r, fitted)
    for k in range(rows.size):
        row = rows[k]
        observed, data.y[row], out[k] = data.y[row], changed[k], math.nan
        assign(data.eta, 1.0, eta)
        fill(x, 0.0)
        fill(step, 0.0)
        fill(direction, 0.0)
        enough, before, scale = 0.0, math.inf, 1.0
        for _ in range(_MAX_STEPS):
            update_rows(data)
            transposed_product(blocks, U, data.r, slope)
            add(slope, -1.0, fitted)
            add(slope, -1.0, x)
            overlap = dot(slope, step)
            assign(step, 1.0, slope)
            solve(model.factor, step)
            decrement = dot(slope, step)
            enough = max(enough, _FALL * decrement, _ROUNDING * eta.size)
            kept = max(0.0, (decrement - overlap) / before) if decrement > enough else 0.0
            assign(direction, kept, direction)
            add(direction, 1.0, step)
            fill(along, 0.0)
            add_product(blocks, U, direction, along)
            if probed.size and before == math.inf and decrement > 0:
                scale = probed[row] * decrement / along[row] ** 2
            curvature, longest, before = dot(direction, direction), 0.0, decrement
            for i in range(along.size):
                curvature += data.w[i] * along[i] * along[i]
                longest = max(longest, abs(along[i]))
            length = dot(slope, direction) / abs(curvature) if curvature else 0.0
            length /= max(1.0, abs(length) * longest / data.unit)
            if decrement <= enough:
                out[k] = scale * (data.eta[row] - eta[row] + length * along[row])
                break
            add(x, length, direction)
            add(data.eta, length, along)
        data.y[row] = observed
