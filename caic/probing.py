"""The error that the probes of the iterative back end leave in a cAIC."""

import numpy as np

from lmm.engine.factor.iterative.engine import standard_error
from lmm.engine.factor.iterative.symbolic import Server
from lmm.engine.problem import Fit
from lmm.gaussian.problem import LinearFit
from lmm.runtime.arrays import Floats

# The bound, in standard errors. These are themselves estimated, from as few as 16 probes.
STANDARD_ERRORS = 3.5

# What conjugate gradients and the optimiser's tolerance leave, as a share of the df, and in
# each covariance parameter's correction.
_UNCONVERGED, _PER_PARAMETER = 2e-6, 0.01

# Estimating sigma is taken to leave at least this share of the information on the variances.
_LEAST_LEFT = 0.1

_NO_INFORMATION = 1e-12

# The probes cannot tell a smaller share of the information on a contrast of variances from none.
_CONFOUNDED = 0.01


def probing_error(fit: Fit, server: object) -> float:
    """A bound on half the error of the cAIC, which is zero under an exact back end.

    `server` has last inverted at the fit. An error e in a strand's tr(I - S) enters the df. It
    also moves the logs of the variances by -e over their information, and the cAIC with them.
    """
    if not isinstance(server, Server):
        return 0.0
    engine, nu = server.engine, fit.problem.nobs if isinstance(fit, LinearFit) else np.inf
    (traces, shares), plan, u = engine.scatter(), engine.plan, fit.u / np.sqrt(fit.scale)
    Su = u.copy()
    engine.solve(Su[None])
    u, Su = u[plan.order], Su[plan.order]
    of_modes, spent = plan.by_strand(2 * u * Su + u * u * (u @ u) / nu), plan.by_strand(shares)

    def weights(information: Floats) -> Floats:
        slopes = 2 * (spent - information.sum(axis=1)) - of_modes
        moves, sharing = _solve(information, np.column_stack([slopes, spent])).T
        left = max(1 - float(spent @ sharing) / nu, _LEAST_LEFT)
        return np.asarray(1 - (moves + sharing * (spent @ moves) / (nu * left)) / 2)

    # The probed information shows how far the variances are confounded, but has errors of its own.
    either = np.diag(plan.by_strand(shares**2)), engine.information()
    error = STANDARD_ERRORS * max(standard_error(weights(own) @ traces) for own in either)
    return float(
        error + _UNCONVERGED * spent.sum() + _PER_PARAMETER * len(fit.random.space.coordinates)
    )


def _solve(information: Floats, right: Floats) -> Floats:
    units = np.sqrt(information.diagonal() + _NO_INFORMATION)[:, None]
    values, vectors = np.linalg.eigh(information / units / units.T)
    return np.asarray(
        vectors / np.maximum(values, _CONFOUNDED) @ vectors.T @ (right / units) / units
    )
