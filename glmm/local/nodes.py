"""What quadrature adds to the pull of a changed response on the parameters."""

from dataclasses import dataclass

import numpy as np

from glmm.criterion import Laplace
from glmm.problem import LaplaceFit
from glmm.quadrature import correct_level
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import kernel, routine
from lmm.runtime.compiled.dense import add, fill

# The work for a row grows with its level, and in a larger one Laplace's method leaves little.
_MOST_ROWS = 256


@dataclass(frozen=True, eq=False)
class NodePulls:
    """For a model whose objective stays at the optimum. Threads share what they do not write to."""

    model: Laplace
    variance: float
    columns: Floats  # (row, parameter): the derivative of one of the row's predictors
    kinds: Ints  # which one: eta, or one more than the side

    @staticmethod
    def of(fit: LaplaceFit, model: Laplace) -> "NodePulls":
        """Those of a fit."""
        fixed, sides = fit.problem.fixed, model.sides
        columns = np.column_stack([fixed.times(np.eye(fixed.size)), sides.columns.T])
        kinds = np.append(np.zeros(fixed.size, np.int64), 1 + sides.kinds)
        return NodePulls(
            model, float(fit.point.variance[0, 0]), np.ascontiguousarray(columns), kinds
        )

    def __call__(self, rows: Ints, changed: Floats, moved: Floats) -> Floats:
        """A row for each change, given how far the modes move its eta."""
        rule, data = self.model.rule, self.model.rows
        own = rule._replace(slopes=np.empty_like(rule.slopes), work=np.empty_like(rule.work))
        model = self.model._replace(rule=own, rows=data._replace(y=data.y.copy()))
        out = np.zeros((rows.size + 1, 1 + self.kinds.size))
        _pulls(model, self.columns, self.kinds, rows, changed, moved, out)
        out[:, 0] /= self.variance
        return out[:-1] / 2


@kernel
def _pulls(
    model: Laplace,
    columns: Floats,
    kinds: Ints,
    rows: Ints,
    changed: Floats,
    moved: Floats,
    out: Floats,
) -> None:
    """The last row of `out` holds the gradient of the level at hand, as it was observed."""
    y, U, levels, before = model.rows.y, model.modes.U[0], model.blocks.block[0], out[-1]
    for k in range(rows.size):
        i, level = rows[k], int(levels[rows[k]])
        if model.rule.starts[level + 1] - model.rule.starts[level] > _MOST_ROWS:
            continue
        u = model.modes.u[level]
        if k == 0 or level != levels[rows[k - 1]]:
            _gradient(model, columns, kinds, level, u, before)
        observed, y[i] = y[i], changed[k]
        _gradient(model, columns, kinds, level, u + (moved[k] / U[i] if U[i] else 0.0), out[k])
        add(out[k], -1.0, before)
        y[i] = observed


@routine
def _gradient(
    model: Laplace, columns: Floats, kinds: Ints, level: int, u: float, out: Floats
) -> None:
    rule = model.rule
    fill(out, 0.0)
    out[0] = correct_level(rule, model.rows, model.modes.fixed, model.modes.U[0], level, u)[1]
    for i in rule.members[rule.starts[level] : rule.starts[level + 1]]:
        for j in range(kinds.size):
            out[1 + j] += rule.slopes[kinds[j], i] * columns[i, j]
