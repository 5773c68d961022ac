"""R(phi) = S C S on the rows of a design: the variances, the correlations, and their parameters.

phi is the correlation's parameters, then delta, with log S = D delta + offset - log(weights) / 2.
D is centred and whitened, so the sigma that is profiled out belongs to a typical row.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lmm.design import Design
from lmm.design.side import Side
from lmm.engine.whiten import whiten
from lmm.errors import DataError
from lmm.gaussian.residual.arrange import arrange, independent
from lmm.gaussian.residual.correlations import Arrangement, Correlations
from lmm.gaussian.residual.laws import Direct, Law
from lmm.gaussian.residual.structures import law_of
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.memory import require_memory

# In log sigma: the most that a step from afar should change any row.
_REACH = 2.0

# An entry of C^-1 beyond this leaves too few digits for a Hessian by differences.
_SINGULAR = 1e5

# With every correlation above this, a range that crawls is running off.
_PERFECT = 0.99

# The information and the Hessian hold this many vectors of rows for each parameter.
_COPIES = 5

_NO_LAW: Law = Direct((), np.empty(0))


class Covariance(NamedTuple):
    """R at one phi."""

    scales: Floats  # the diagonal of S^-1
    C: Correlations
    values: Floats  # the law's
    jacobian: Floats
    log_determinant: float


@dataclass(frozen=True, eq=False)
class Residuals:
    """The model of the residuals of some rows. Its vectors run through those in `order`."""

    order: Ints
    arrangement: Arrangement
    law: Law
    D: Floats  # one row for each column
    known: Floats  # the part of log S without parameters
    centre: Floats  # of the user's columns
    transform: Floats  # takes delta to their coefficients
    names: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.names)

    def split(self, phi: Floats) -> tuple[Floats, Floats]:
        """The law's parameters, and delta."""
        return phi[: len(self.law.names)], phi[len(self.law.names) :]

    @np.errstate(all="ignore")
    def at(self, phi: Floats) -> Covariance | None:
        """R, or None unless it is positive definite."""
        own, delta = self.split(phi)
        values, jacobian = self.law.correlations(own, self.arrangement.separations)
        if (C := self.arrangement.correlations(values)) is None:
            return None
        logs = self.known + delta @ self.D
        log_determinant = C.log_determinant + 2 * float(logs.sum())
        return Covariance(np.exp(-logs), C, values, jacobian, log_determinant)

    def canonical(self, phi: Floats) -> Floats:
        """The one that stands for all parameters with the same R."""
        own, delta = self.split(phi)
        return np.append(self.law.canonical(own), delta)

    def mend(self, phi: Floats) -> Floats | None:
        """The same, or None if a search that crawls here is on its way to a singular R."""
        R = self.at(phi)
        if R is None or R.C.inverse.max() > _SINGULAR or self.law.fault(self.split(phi)[0]):
            return None
        return None if R.values.size and R.values.min() > _PERFECT else self.canonical(phi)

    def reported(self, phi: Floats) -> Floats:
        """The parameters as `names` has them."""
        own, delta = self.split(phi)
        return np.append(self.law.reported(own), self.transform @ delta)

    def intercept(self, phi: Floats) -> float:
        """log S, less what is known, where all the user's columns are zero."""
        return -float(self.centre @ self.transform @ self.split(phi)[1])

    def reach(self, phi: Floats) -> Floats:
        """How far a step from afar should go."""
        return np.append(self.law.reach(self.split(phi)[0]), self._reach)

    @cached_property
    def _reach(self) -> Floats:
        return np.asarray(_REACH / np.abs(self.D).max(axis=1))

    def on(self, weights: Floats, side: Side, index: "pd.Index[Any]") -> Self:
        """The same model for other rows."""
        order, arrangement = _arranged(side, weights, index)
        X, known = _variances(side, weights, order)
        D = self.transform.T @ (X - self.centre).T
        return replace(self, order=order, arrangement=arrangement, D=D, known=known)

    def autocorrelations(self, r: Floats) -> tuple[Floats, Floats]:
        """The separations within dense blocks, and these residuals' correlogram there."""
        arrangement, z = self.arrangement, r[self.order] * np.exp(-self.known)
        band, (i, j) = arrangement.band, arrangement.band.entries()
        keys = arrangement.keys[band.shared[i] + j - band.first[i]]
        sums = np.bincount(keys, z[i] * z[j])  # the last is of the squares
        return arrangement.separations, sums[:-1] / sums[-1]

    def draw(self, rng: np.random.Generator, R: Covariance, n: int) -> Floats:
        """Residuals with the covariance R, and zeros for the rest of n rows."""
        z = rng.standard_normal((1, self.order.size))
        return self.spread(R.C.colour(z)[0] / R.scales, n)

    def spread(self, values: Floats, n: int) -> Floats:
        """A vector in the order of all n rows."""
        full = np.zeros(n)
        full[self.order] = values
        return full


def residuals_of(design: Design) -> Residuals:
    """The model that a design's side formulas describe, on its rows that have weight."""
    side, law = design.side, _NO_LAW
    order, arrangement = _arranged(side, design.weights, design.index)
    if (correlation := side.formulas.correlation) and side.occasions:
        if not arrangement.separations.size:
            raise DataError(f"{correlation} cannot be estimated, as no group has two rows")
        law = law_of(correlation, side.occasions, arrangement)
    X, known = _variances(side, design.weights, order)
    _require_room(side, len(law.names) + X.shape[1], order.size)
    centre = X.mean(axis=0)
    D, transform = whiten(X - centre, np.ones(order.size))
    columns = side.dispersion.names if side.dispersion else ()
    names = (*law.names, *(f"disp_{name}" for name in columns))
    return Residuals(order, arrangement, law, D, known, centre, transform, names)


def _require_room(side: Side, parameters: int, n: int) -> None:
    what = f"{side.formulas}, with {parameters:,} parameters for {n:,} rows,"
    advice = "for times that differ between groups use car1, or bin them into visits"
    if parameters >= n:
        raise DataError(f"{what} cannot be estimated; {advice}")
    require_memory(_COPIES * 8.0 * parameters * (n + parameters), what, advice)


def _arranged(side: Side, weights: Floats, index: "pd.Index[Any]") -> tuple[Ints, Arrangement]:
    rows = np.flatnonzero(weights)
    if side.formulas.correlation and side.occasions:
        return arrange(side.formulas.correlation, side.occasions, rows, index)
    return rows, independent(rows.size)


def _variances(side: Side, weights: Floats, order: Ints) -> tuple[Floats, Floats]:
    """The user's columns for log S, and its known part."""
    known = -np.log(weights[order]) / 2
    if side.dispersion is None:
        return np.empty((order.size, 0)), known
    return side.dispersion.X[order], known + side.dispersion.offset[order]
