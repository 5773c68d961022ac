"""Kenward and Roger's (1997) covariance of the fixed effects and F test, on vectors of length q.

Any basis of the matrices that span V serves. Take V itself and each U E_j U'. With K = U'V^-1 X,
and N and T as in `lmm.gaussian.hessian`, their information and the terms of the adjustment are

    I_00 = nu / 2        I_0j = tr(E_j N) / 2        I_jk = T_jk / 2
    P_0 = -C^-1          P_j = -K'E_j K              Q_jk - P_j C P_k = K'E_j N E_k K

where C = (X'V^-1 X)^-1. The last is zero if j or k is.
"""

from dataclasses import dataclass

import numpy as np

from lmm.errors import OptionError
from lmm.gaussian.equations import equations_at
from lmm.gaussian.hessian import resolved
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.satterthwaite import df_of_sigma, penalties
from lmm.gaussian.traces import ever_better_traces, perturbed
from lmm.runtime.arrays import Floats

# Relative to their own, combinations of parameters with less information than this are ridges.
_FLAT = 1e-9

# Where A2 is this close to the number of hypotheses, the df are 2 and their formula is 0 / 0.
_TWO_DF = 1e-6


@dataclass(frozen=True, eq=False)
class KenwardRoger:
    """The adjustment of a fit, for its whitened fixed effects."""

    covariance: Floats
    C: Floats
    slopes: Floats  # C P_j C, the derivatives of C up to their sign
    W: Floats  # the inverse information

    def test(self, L: Floats) -> tuple[float, float]:
        """For the hypothesis with these independent rows: the factor of Wald's F, and its df."""
        q, parts = len(L), np.linalg.solve(L @ self.C @ L.T, L @ self.slopes @ L.T)
        traces = np.trace(parts, axis1=1, axis2=2)
        A1, A2 = traces @ self.W @ traces, np.einsum("iab,jba,ij->", parts, parts, self.W)
        if q == 1 or abs(A2 / q - 1) < _TWO_DF:
            return 1.0, float(2 * q / A2)
        B, g = (A1 + 6 * A2) / (2 * q), ((q + 1) * A1 - (q + 4) * A2) / ((q + 2) * A2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
        q_rho = (1 + c1 * B) / (1 - c3 * B) * ((1 - A2 / q) / (1 - c2 * B)) ** 2
        df = 4 + (q + 2) / (q_rho - 1)
        return float(df * (1 - A2 / q) / (df - 2)), float(df)


def kenward_roger(fit: LinearFit) -> KenwardRoger:
    """That of a mixed model fitted by REML. Zero variances count as estimated, as in pbkrtest."""
    _require_linear_covariance(fit)
    at_fit = equations_at(fit)
    _, equations, _ = resolved(fit, at_fit, off_face=True)
    C, F, K = at_fit.fixed_covariance(), equations.F, equations.response_to_beta()
    m = len(fit.random.space.coordinates)
    EK, EF = (np.stack([perturbed(equations, x) for x in rows], axis=1) for rows in (K, F))

    information = np.empty((m + 1, m + 1))
    information[0, 0] = fit.problem.nu
    information[0, 1:] = information[1:, 0] = equations.traces() - np.einsum("jab,ab->j", EF, F)
    information[1:, 1:] = next(ever_better_traces(equations, reml=True))[0]
    units = np.sqrt(np.maximum(information.diagonal(), np.finfo(float).tiny))
    information[1 + penalties(fit)] = information[:, 1 + penalties(fit)] = 0.0  # they are known
    scales = np.outer(units, units)
    W = 2 * np.linalg.pinv(information / scales, _FLAT, hermitian=True) / scales
    W[0, 0] += 2 / df_of_sigma(fit) - 2 / fit.problem.nu

    mixed = np.tensordot(W[1:, 1:], EK, 1).reshape(-1, fit.u.size)
    shrunk = (mixed - equations.solve(mixed) - mixed @ F.T @ F).reshape(EK.shape)
    adjustment = np.einsum("jaq,jbq->ab", EK, shrunk, optimize=True)
    slopes = np.concatenate([C[None], C @ (EK @ K.T) @ C])
    return KenwardRoger(fit.scale * (C + 2 * C @ adjustment @ C), C, slopes, W)


def _require_linear_covariance(fit: LinearFit) -> None:
    advice = "use ddf='satterthwaite'"
    fit.random.symbolic.require_factor("ddf='kenward-roger'", f"{advice},")
    if (
        fit.design.side.formulas
        or fit.random.space.structured.terms
        or fit.random.space.barred.any()
    ):
        raise OptionError(
            "ddf='kenward-roger' needs a covariance that is linear in its parameters, so no "
            f"residual structure, and no cs, ar1 or rr term; {advice}"
        )
    if not fit.problem.reml:
        raise OptionError(f"ddf='kenward-roger' needs a REML fit; pass reml=True, or {advice}")
