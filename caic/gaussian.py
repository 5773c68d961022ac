"""The degrees of freedom of a Gaussian model (Greven and Kneib 2010).

In the paper's notation, with e = Ay, t = y'e, s_j = e'W_j e, and nu = n - p (REML) or n (ML):

    B_jk = -t T_jk / (2 nu) - s_j s_k / (2t) + e'W_j A W_k e
    G_j  = e'W_j A - c s_j e' / t
    df   = n - tr(A) + sum_j (B^-1 G)_j A W_j e + 1

On the boundary j runs over the face on which each covariance matrix keeps its rank, and B includes
the bend of that face. With c = 1 this is 1 + tr(dy_hat / dy). cAIC4 evaluates it with c = 1/2.
A model with a residual structure has that trace too, and one for each of its further parameters.
"""

import numpy as np

from caic.probing import STANDARD_ERRORS, probing_error
from lmm.engine.factor.iterative.engine import standard_error
from lmm.errors import IdentifiabilityWarning, notify
from lmm.gaussian.equations import equations_at
from lmm.gaussian.hessian import profile_curvature
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.residual.problem import ResidualFit

# In df. Well separated parameters of the residuals cost up to about this much beyond their number.
_MOST_UNCOUNTED = 5.0


def gaussian_df(fit: LinearFit, *, exact: bool) -> tuple[float, float]:
    """The hat matrix's trace, the cost of estimating the covariances, and one for sigma.

    Also a bound on its error, which only probes leave.
    """
    equations = equations_at(fit)
    hat_trace = equations.hat_trace()
    if isinstance(fit, ResidualFit):
        df = hat_trace + _residual_correction(fit)
        return df + fit.problem.dispersions, probing_error(fit, equations.engine)
    B, t, s, u, MEu, NEu, _, scatter = profile_curvature(fit, equations)
    c = 1.0 if exact else 0.5
    GAWe = NEu @ MEu.T - c * np.outer(s, MEu @ u) / t
    correction = B.solve(GAWe)
    df = hat_trace + float(np.trace(correction)) + 1
    if len(scatter) == 1:
        return df, 0.0
    changes = np.array([np.trace(B.solve(change @ correction)) for change in scatter])
    return df, probing_error(fit, equations.engine) + STANDARD_ERRORS * float(
        standard_error(changes)
    )


def _residual_correction(fit: ResidualFit) -> float:
    """Without random effects X'e = 0 whatever phi is, so its estimate adds nothing to the trace."""
    if not fit.design.terms:
        return 0.0
    if (uncounted := fit.sensitivity.uncounted()) > _MOST_UNCOUNTED:
        notify(
            f"the cAIC of {fit.formula} is likely to be too low, by {2 * uncounted:.0f} or more: "
            "the data barely tell the residuals' parameters from the random effects, and the cAIC "
            "depends on that split. Simplify either, or compare by the marginal AIC",
            IdentifiabilityWarning,
        )
    return fit.sensitivity.correction()
