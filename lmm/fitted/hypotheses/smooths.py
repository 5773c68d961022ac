"""The test that a smooth is zero everywhere (Wood 2013a, 2013b)."""

import math
from functools import cached_property

import numpy as np
from scipy import linalg

from lmm.design.matrices.smooths import FittedSmooth
from lmm.engine.problem import Fit
from lmm.fitted.hypotheses.inference import UNTESTED, Test
from lmm.fitted.hypotheses.quadratic import weighted_squares_p
from lmm.fitted.predict.smooths import residual_df
from lmm.gaussian.equations import equations_at
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.satterthwaite import effects_of, penalised_effects
from lmm.runtime.arrays import Floats, Ints, as_dense

# A test decomposes a matrix of the smooth's size. Only those with groups get so large that this
# would take far longer than the fit.
MOST_GROUPED_COLUMNS = 1000

# An effect, or a fraction of a rank, that the data determine less than this is rounding error.
_NOTHING = 1e-9


def smooth_tests(fit: Fit) -> dict[str, Test]:
    """The test of each smooth, by its label."""
    if not fit.design.smooths:
        return {}
    posterior = _Posterior(fit)
    return {smooth.label: posterior.test(smooth) for smooth in fit.design.smooths}


class _Posterior:
    """The covariance of the effects, over the scale and with the variances known."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._equations = fit, equations_at(fit)
        self._df = residual_df(fit) if isinstance(fit, LinearFit) else np.inf
        self._curves = penalised_effects(fit)

    def test(self, smooth: FittedSmooth) -> Test:
        own = effects_of(self._fit, smooth.terms)
        if smooth.grouping is not None and own.size > MOST_GROUPED_COLUMNS:
            return UNTESTED
        if smooth.fixed:
            return self._of_curve(smooth, own)
        return self._of_variance(own) if own.size else UNTESTED

    def _of_curve(self, smooth: FittedSmooth, own: Ints) -> Test:
        """Wald's statistic of the curve at the rows, within the directions that it has used.

        Their number is the smooth's share of tr(2F - F^2), where F shrinks the coefficients.
        """
        fit, p, fixed = self._fit, self._fit.beta.size, list(smooth.fixed)
        C, at = self._joint, p + np.searchsorted(self._curves, own)
        rank = len(fixed) + own.size - float((C[at, p:] ** 2).sum())
        to_users = linalg.block_diag(fit.problem.fixed.transform, np.eye(self._curves.size))
        chosen = to_users[[*fixed, *at]]
        columns = np.linalg.solve(to_users, self._centred(smooth, at))
        sizes, axes = np.linalg.eigh(columns.T @ self._information @ columns)
        curve = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T @ chosen
        variances, axes = np.linalg.eigh(curve @ C @ curve.T)
        used = slice(-1, -1 - math.ceil(rank - _NOTHING), -1)
        estimates = axes[:, used].T @ curve @ np.append(fit.beta, fit.u[self._curves])
        return _fractional(estimates / np.sqrt(fit.scale * variances[used]), rank, self._df)

    def _of_variance(self, own: Ints) -> Test:
        """For a smooth that is all penalised, the test that its variance is zero.

        The statistic is what the modes add to twice the log-likelihood, with the variances known.
        Without the smooth, each direction adds a squared normal, times its share of the edf.
        """
        left, axes = np.linalg.eigh(self._covariance(own))
        shares = 1 - left[left < 1 - _NOTHING]
        if not shares.size:
            return Test(0, self._df, 0.0, 1.0)
        total = float(((axes.T @ self._fit.u[own]) ** 2 / left).sum()) / self._fit.scale
        edf, p = float(shares.sum()), weighted_squares_p(total, shares, self._df)
        return Test(edf, self._df, total / edf, p)

    def _covariance(self, places: Ints) -> Floats:
        """That of some of the modes."""
        row, column = np.meshgrid(places, places)
        S = self._equations.solved_at(row.ravel(), column.ravel()).reshape(row.shape)
        F = self._equations.F[:, places]
        return S + F.T @ F

    @cached_property
    def _joint(self) -> Floats:
        """That of the whitened beta and the modes of all smooths without groups."""
        fixed = self._equations.fixed_covariance()
        across = -fixed @ self._equations.response_to_beta()[:, self._curves]
        return np.block([[fixed, across], [across.T, self._covariance(self._curves)]])

    @cached_property
    def _information(self) -> Floats:
        """What the data alone say of those, with the other random effects integrated out."""
        penalty = np.arange(len(self._joint)) >= self._fit.beta.size
        return np.asarray(np.linalg.inv(self._joint) - np.diag(penalty))

    def _centred(self, smooth: FittedSmooth, at: Ints) -> Floats:
        """Its columns as they are reported, in terms of X and of the columns of those modes."""
        design, columns = self._fit.design, np.eye(len(self._joint))[:, [*smooth.fixed, *at]]
        if at.size and np.any(smooth.spline.level):
            roots, terms = self._fit.roots(), [design.terms[t] for t in smooth.terms]
            rows = terms[0].values.any(axis=1)  # those of one level of `by`
            constant = np.linalg.lstsq(as_dense(design.X), rows)[0]
            level = smooth.split(smooth.means)
            shift = np.concatenate([means[0] * roots[t].diagonal() for t, means in level.items()])
            columns[: constant.size, len(smooth.fixed) :] -= np.outer(constant, shift)
        return columns


def _fractional(z: Floats, rank: float, df: float) -> Test:
    """The test of standardised components, of which the last counts by a fraction.

    The last two share a cross term, which gives the statistic the mean and variance of a
    chi-squared with `rank` df. Its sign is arbitrary, so p is the mean for both signs.
    """
    fraction, weights, cross = min(rank - z.size + 1, 1.0), np.ones(z.size), 0.0
    total = float(z @ z - (1 - fraction) * z[-1] ** 2)
    if z.size > 1:
        cross = float(z[-2] * z[-1]) * math.sqrt(2 * fraction * (1 - fraction))
        weights[-2:] = (1 + fraction + np.array([1, -1]) * math.sqrt(1 - fraction**2)) / 2
    p = sum(weighted_squares_p(total + sign * cross, weights, df) for sign in (1, -1)) / 2
    return Test(rank, df, total / rank, p)
