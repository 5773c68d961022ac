"""The autocorrelations of a stationary ARMA(p, q) process."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import toeplitz

from lmm.gaussian.residual.laws import Law
from lmm.runtime.arrays import Floats

# The derivative of an analytic function is the imaginary part of its value after such a step,
# without any difference, and so is exact to rounding.
_IMAGINARY = 1e-100

# A partial autocorrelation this close to one is beyond what any series that fits in a block shows.
_UNIT_ROOT = 1e-6

# The moduli of an inverse root of the moving average that count as near the unit circle, and on it.
_NEAR_CIRCLE, _ON_CIRCLE = 0.85, 0.9999


@dataclass(frozen=True)
class Arma(Law):
    """e_t = sum of ar_k e_(t-k) + z_t + sum of ma_k z_(t-k), with the coefficients as parameters.

    A root of the moving average and its reciprocal give the same correlations. So the search needs
    no bound there, and the invertible form is reported.
    """

    p: int
    q: int
    typical: float  # the median lag between neighbours
    rugged = True

    @cached_property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*(f"ar{k + 1}" for k in range(self.p)), *(f"ma{k + 1}" for k in range(self.q)))

    def correlations(self, phi: Floats, separations: Floats) -> tuple[Floats, Floats]:
        if not _is_stationary(phi[: self.p], 0.0):
            return np.full(separations.size, np.nan), np.zeros((phi.size, separations.size))
        stepped = phi + 1j * _IMAGINARY * np.eye(phi.size)
        lags = np.append(0, separations).astype(np.int64)
        covariances = _autocovariances(stepped[:, : self.p], stepped[:, self.p :], lags)
        values = covariances[:, 1:] / covariances[:, :1]
        return values[0].real, values.imag / _IMAGINARY

    def reported(self, phi: Floats) -> Floats:
        return phi

    def bounds(self, number: int) -> tuple[float, float]:
        return (-1.0, 1.0) if self.q and number == self.p + self.q - 1 else super().bounds(number)

    def canonical(self, phi: Floats) -> Floats:
        roots = self._inverse_roots(phi)
        if not (outside := np.abs(roots) > 1).any():
            return phi
        roots[outside] = 1 / roots[outside].conj()
        return self._with_roots(phi, roots)

    def excess(self, phi: Floats) -> float:
        return float(np.abs(self._inverse_roots(phi)).max(initial=1.0)) - 1

    def rivals(self, phi: Floats) -> list[Floats]:
        """With roots of the moving average drawn in, pushed out and turned, if near the circle.

        On the unit circle a root is stationary for any data. Near it, a complex pair has an optimum
        at each frequency where the series happens to be weak.
        """
        roots = self._inverse_roots(self.canonical(phi))
        if not (near := np.abs(roots) > _NEAR_CIRCLE).any():
            return []
        turns = np.sign(roots.imag) * near
        moves = [(1.0, 0.0), (0.95, 0.0), (0.7, 0.0)]
        moves += [(0.9, angle) for angle in (-0.45, -0.2, 0.2, 0.45) if turns.any()]
        moved = (
            np.where(near, size * np.exp(1j * (np.angle(roots) + angle * turns)), roots)
            for size, angle in moves
        )
        return [self._with_roots(phi, own) for own in moved]

    def remark(self, phi: Floats) -> str | None:
        if not (np.abs(self._inverse_roots(phi)) > _ON_CIRCLE).any():
            return None
        return "The residuals' moving average has a root on the unit circle, which is its boundary"

    def _inverse_roots(self, phi: Floats) -> NDArray[np.complex128]:
        return np.roots(np.append(1, phi[self.p :])).astype(complex)

    def _with_roots(self, phi: Floats, roots: NDArray[np.complex128]) -> Floats:
        return np.append(phi[: self.p], np.real(np.poly(roots))[1:])

    def starts_from(self, correlogram: Callable[[], tuple[Floats, Floats]]) -> list[Floats]:
        """Yule and Walker's autoregression, and the model with the first weights of a long one.

        Low orders need neither.
        """
        (p, q), starts = (self.p, self.q), []
        if max(p, q) < 2:
            return []
        lags, values = correlogram()
        acf = np.append(1, np.interp(np.arange(1, 2 * (p + q) + 5), lags, values, right=0))
        if p:
            starts.append(np.append(_yule_walker(acf, p), np.full(q, 0.1)))
        if q:
            long = _lower_toeplitz(np.append(1, -_yule_walker(acf, acf.size - 1)))
            psi = _lower_toeplitz(np.linalg.inv(long)[: p + q + 1, 0].astype(float))
            ar = np.linalg.lstsq(psi[q + 1 :, 1 : p + 1], psi[q + 1 :, 0])[0]
            ma = psi[1 : q + 1, 0] - psi[1 : q + 1, 1 : p + 1] @ ar
            starts.append(self.canonical(np.append(ar, ma)))
        return starts

    def fault(self, phi: Floats) -> str | None:
        if _is_stationary(phi[: self.p], _UNIT_ROOT):
            return None
        return "the residuals' autoregression tends to a unit root; add a trend, or lower its order"

    def starts(self) -> list[Floats]:
        """Beside a mild one, those in which the two parts nearly cancel, where rivals lie."""
        ar, ma = (0.3 ** np.arange(order) / 1.5 ** (order > 1) for order in (self.p, self.q))
        pairs = [(0.3, 0.2), (0.9, -0.6)]
        if self.p and self.q:
            pairs += [(-0.7, 0.5), (0.8, -0.97), (-0.8, 0.97)]
        starts = [np.append(a * ar, b * ma) for a, b in pairs]
        if self.p and self.typical > 1:  # all of those have died out before the usual neighbour
            lasting = np.eye(self.p)[0] * 0.3 ** (1 / self.typical)
            starts[:0] = [np.append(lasting, b * ma) for b in (0.2, -0.6)[: 1 + bool(self.q)]]
        return starts


def _yule_walker(acf: Floats, order: int) -> Floats:
    return np.asarray(np.linalg.lstsq(toeplitz(acf[:order]), acf[1 : order + 1])[0])


def _lower_toeplitz(column: Floats) -> Floats:
    return np.tril(toeplitz(column))


def _is_stationary(ar: Floats, margin: float) -> bool:
    """Whether all partial autocorrelations lie within (-1, 1), by Levinson's recursion."""
    while ar.size:
        if not abs(last := ar[-1]) < 1 - margin:
            return False
        ar = (ar[:-1] + last * ar[-2::-1]) / (1 - last**2)
    return True


def _autocovariances(
    ar: NDArray[np.complex128], ma: NDArray[np.complex128], lags: NDArray[np.int64]
) -> NDArray[np.complex128]:
    """For each row of coefficients. The state x_t = T x_(t-1) + h z_t has e_t as its first entry.

    Its covariance solves P = T P T' + h h', and that of e at a lag is the first entry of T^lag P.
    """
    (count, p), q = ar.shape, ma.shape[1]
    r = max(p, q + 1)
    T, h = np.zeros((count, r, r), complex) + np.eye(r, k=1), np.zeros((count, r), complex)
    T[:, :p, 0], h[:, 0], h[:, 1 : q + 1] = ar, 1, ma
    square = (T[:, :, None, :, None] * T[:, None, :, None, :]).reshape(count, r * r, r * r)
    noise = (h[:, :, None] * h[:, None]).reshape(count, r * r, 1)
    states = np.linalg.solve(np.eye(r * r) - square, noise)[:, :r]
    for bit in range(int(lags.max()).bit_length()):
        states, T = np.where(lags >> bit & 1, T @ states, states), T @ T
    return np.asarray(states[:, 0])
