"""The exact Hessian of the Laplace deviance in beta, for about one evaluation of it.

In the notation of `glmm.criterion`, eta moves with beta by J = X - U G, where G = S U'WX. With
dw and ddw for the derivatives of the weights, and E_j = U' diag(dw J_j) U,

    H_jk = 2 (X'WJ)_jk + (J' diag(h ddw - dw U a) J)_jk - tr(S E_j S E_k)
"""

from collections.abc import Iterator

import numpy as np

from glmm.criterion import Laplace, LaplaceObjective
from glmm.families.likelihood import Rows, fill_rows
from lmm.engine.factor.numeric import solve_rows
from lmm.engine.factor.traces import inverse_traces
from lmm.engine.fixed import FixedColumns, mix_square
from lmm.engine.random.products import add_product, cross_product, symmetric_product
from lmm.runtime.arrays import Floats

# In eta, or relative to it under a power link: small for a derivative, large against rounding.
_NUDGE = 1e-5


def fixed_hessian(fixed: FixedColumns, objective: LaplaceObjective) -> Floats:
    """The block of the whitened beta, at the objective's latest call."""
    model = objective.model
    blocks, U, w, dw = model.blocks, model.modes.U, model.rows.w, model.rows.dw
    G = fixed.plain_with_effects(blocks, U, w)
    solve_rows(model.factor, G)
    traces = inverse_traces(model.factor, _changes(fixed, model, G), len(G))

    d = objective.leverage_forms() * weight_bends(model.rows) - dw * objective.determinant_slope()
    rest = fixed.plain_with_effects(blocks, U, 2 * (w + d))
    UtDU, product = np.empty(blocks.row.size), np.empty(G.shape[1])
    cross_product(blocks, U, d, UtDU)
    for row, response in zip(rest, G, strict=True):
        symmetric_product(blocks, UtDU, response, product)
        row -= product
    through_modes = G @ rest.T
    H: Floats = fixed.plain_gram(2 * w + d) - (through_modes + through_modes.T) / 2 - traces
    mix_square(fixed.held, H)
    return H


def weight_bends(rows: Rows) -> Floats:
    """ddw, by central differences."""
    r, w, ahead, behind = np.empty((4, rows.eta.size))
    nudge = _NUDGE * (np.abs(rows.eta) + (rows.weights == 0) if rows.likelihood.power else 1.0)
    for step, dw in (nudge, ahead), (-nudge, behind):
        fill_rows(rows._replace(eta=rows.eta + step, r=r, w=w, dw=dw))
    return np.asarray((ahead - behind) / (2 * nudge))


def _changes(fixed: FixedColumns, model: Laplace, G: Floats) -> Iterator[Floats]:
    """The entries of each E_j."""
    blocks, U, entries = model.blocks, model.modes.U, np.empty_like(model.entries)
    for J, response in zip(fixed.plain_columns(), G, strict=True):
        add_product(blocks, U, -response, J)
        J *= model.rows.dw
        cross_product(blocks, U, J, entries)
        yield entries
