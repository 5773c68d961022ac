"""How the modes move with each parameter, which carries the estimates' errors into a prediction.

With S for the modes' covariance under the observed weights, u moves by S E_j u with a covariance
parameter, by -S U'W X with beta, and by S U' times the change in the rows' scores with a side.
"""

import numpy as np

from glmm.criterion import LaplaceObjective
from glmm.families.likelihood import fill_slopes
from lmm.engine.factor.numeric import solve_rows
from lmm.engine.optimise.minimum import revisit
from lmm.engine.problem import Fit
from lmm.engine.random.derivatives import perturb
from lmm.engine.random.products import transposed_product
from lmm.runtime.arrays import Floats


def slopes_of_modes(fit: Fit, objective: LaplaceObjective) -> Floats:
    """A row for each parameter."""
    space, fixed, model = fit.random.space, fit.problem.fixed, objective.model
    blocks, U, sides, m = model.blocks, model.modes.U, model.sides, len(space.coordinates)
    revisit(space, objective.criterion, fit.point)
    forces, slopes = np.empty((m + fit.point.free.size, fit.u.size)), np.empty((3, fit.eta.size))
    for j, length in enumerate(space.lengths(fit.point)):
        perturb(blocks, fit.point, j, model.modes.u / length, forces[j])
    forces[m : m + fixed.size] = -fixed.mixed(fixed.plain_with_effects(blocks, U, model.rows.w))
    for side in sides.present.tolist():
        fill_slopes(model.rows, side, slopes)
        for j in np.flatnonzero(sides.kinds == side).tolist():
            transposed_product(blocks, U, slopes[1] * sides.columns[j], forces[m + fixed.size + j])
    solve_rows(model.factor, forces)
    return forces
