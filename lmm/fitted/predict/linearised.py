"""Predictions as linear functions of independent standard normal errors.

Row i is in error by g_i'z to first order, with z ~ N(0, I). So g_i'g_i is the variance that
`Combinations.variance_of` gives, and g_i'g_j the covariance of two rows, which their means and
contrasts need. The first entries of z move the parameters, and the modes with them. The rest move
the modes given the parameters.
"""

from dataclasses import dataclass, replace

import numpy as np

from lmm.engine.optimise.point import FLOOR
from lmm.engine.problem import Fit
from lmm.engine.random.blocks import find_blocks
from lmm.engine.random.matrices import compressed_rows, scaled_values
from lmm.errors import DataError, ModelTooLargeError
from lmm.fitted.predict.rows import Rows
from lmm.fitted.predict.scales import Scale
from lmm.gaussian.equations import equations_at, equations_of_modes
from lmm.runtime.arrays import Bools, Compressed, Floats, Ints, ModelMatrix, times

# Their covariance is dense, and whoever differentiates numerically predicts once for each.
_MOST_MODES = 5_000


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What each entry of z, a column, does to a fit's estimates."""

    fit: Fit
    roots: list[Floats]  # take the modes to the effects
    used: Ints  # the modes that take part
    of_beta: Floats
    of_modes: Floats
    of_sides: Floats

    @property
    def size(self) -> int:
        """The length of z."""
        return int(self.of_beta.shape[1])

    def of(self, rows: Rows, scale: Scale) -> "LinearisedRows":
        """The predictions for complete rows whose groups have all been seen."""
        fit, combinations = self.fit, rows.combinations
        eta = rows.offset + combinations.estimate(fit)
        values = scale.values(fit, eta, rows.side)
        slope, by_sides = scale.slopes(fit, eta, rows.side)
        if not np.isfinite(values).all():
            raise DataError(
                "some predictions are not finite, since the linear predictor is outside the range "
                f"of the {fit.family.link} link; choose values nearer to the data"
            )
        if np.isnan(by_sides).any():
            raise DataError(
                "some predictions have no standard error, since coefficients of a side formula "
                "have run off to infinity; use type='response', or simplify that formula"
            )
        U = None
        if self.used.size:
            terms, n = combinations.terms, eta.size
            U = compressed_rows(find_blocks(terms, n), scaled_values(terms, self.roots, n))
            U = U[:, self.used]
        return LinearisedRows(self, values, combinations.X, U, slope, by_sides)


@dataclass(frozen=True, eq=False)
class LinearisedRows:
    """Predictions, with the parts of their derivatives. The matrix of all g_i is never formed."""

    errors: Linearisation
    values: Floats
    X: ModelMatrix
    U: "Compressed | None"
    slope: Floats | float  # in eta
    by_sides: Floats

    def change(self, z: Floats) -> Floats:
        """g_i'z for each row."""
        errors, moved = self.errors, np.flatnonzero(z)
        beta, modes, sides = (
            part[:, moved] @ z[moved] for part in (errors.of_beta, errors.of_modes, errors.of_sides)
        )
        eta = times(self.X, beta) + (0.0 if self.U is None else times(self.U, modes))
        return np.asarray(self.slope * eta + self.by_sides @ sides)


def linearise(fit: Fit, chosen: list[Bools]) -> Linearisation:
    """The errors of predictions that have these effects of each term."""
    start, p = fit.random.blocks.start, fit.beta.size
    spans = [np.arange(start[t], start[t + 1]) for t, mask in enumerate(chosen) if mask.any()]
    used = np.concatenate([np.empty(0, np.int64), *spans])
    if used.size > _MOST_MODES:
        raise ModelTooLargeError(
            f"the joint errors of {used.size:,} random effects are too many to follow, as the "
            f"limit is {_MOST_MODES:,}; leave some out with re_form"
        )
    if propagation := fit.propagation:
        (covariance, modes), m = propagation, len(fit.random.space.coordinates)
        # A covariance that turns a term's axes moves its effects along the empty ones.
        floored = fit.point._replace(variance=np.maximum(fit.point.variance, FLOOR**2))
        roots = replace(fit, point=floored).roots()
    else:
        covariance, modes, m, roots = fit.covariance, np.zeros((p, 0)), 0, fit.roots()

    parameters, S = _root(covariance), np.empty((used.size, used.size))
    if used.size:
        equations = equations_of_modes(fit) if propagation else equations_at(fit)
        modes = modes if propagation else -equations.response_to_beta()
        for row, mode in zip(S, used, strict=True):
            row[:] = equations.solve(np.arange(fit.u.size) == mode)[used]
    padded = np.pad(parameters, ((0, 0), (0, used.size)))
    return Linearisation(
        fit,
        roots,
        used,
        of_beta=fit.problem.fixed.transform @ padded[m : m + p],
        of_modes=np.hstack([modes[:, used].T @ parameters, _root(fit.scale * S)]),
        of_sides=padded[m + p :],
    )


def _root(covariance: Floats) -> Floats:
    """A square R with R R' equal to a covariance, which may be singular and badly scaled."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
    units = np.where(sd > 0, sd, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    return np.asarray(sd[:, None] * axes * np.sqrt(np.maximum(variances, 0)))
