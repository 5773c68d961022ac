"""How a correlation depends on the separation of two rows, and on the parameters of the search."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lmm.errors import DataError
from lmm.runtime.arrays import Floats

# The search leaves about this correlation between the nearest rows when the best is none.
_NONE = 1e-9


class Law(ABC):
    """A family of correlations. Outside its domain the values are NaN, or C is indefinite."""

    names: tuple[str, ...]
    levels_off: ClassVar[bool] = False
    """Whether a parameter can run off without end, towards a perfect correlation."""

    @property
    def rugged(self) -> bool:
        """Whether the likelihood can have rival optima however many rows there are."""
        return False

    @abstractmethod
    def correlations(self, phi: Floats, separations: Floats) -> tuple[Floats, Floats]:
        """The values, and a row of their derivatives for each parameter."""

    @abstractmethod
    def reported(self, phi: Floats) -> Floats:
        """Canonical parameters as `names` has them."""

    @abstractmethod
    def starts(self) -> list[Floats]:
        """Where to search from, the likeliest first. That one is no special case of the law."""

    def starts_from(self, correlogram: Callable[[], tuple[Floats, Floats]]) -> list[Floats]:
        """More of them, from the separations and the correlogram of least-squares residuals."""
        return []

    def rivals(self, phi: Floats) -> list[Floats]:
        """Starts from which a better optimum than this one may be reached."""
        return []

    def remark(self, phi: Floats) -> str | None:
        """What the reported parameters do not show."""
        return None

    def excess(self, phi: Floats) -> float:
        """How far these parameters are from being canonical."""
        return 0.0

    def reach(self, phi: Floats) -> Floats:
        """How far a step from afar should go."""
        return np.full(phi.size, 0.5)

    def canonical(self, phi: Floats) -> Floats:
        """The one that stands for all parameters with the same correlations."""
        return phi

    def bounds(self, number: int) -> tuple[float, float]:
        """The ends of a canonical parameter's range, where the likelihood is still defined."""
        return -math.inf, math.inf

    def farthest(self, estimate: float) -> float:
        """The size of a parameter beyond which the criterion has too few digits to follow it."""
        return 1e3 * (1 + abs(estimate))

    def is_void(self, phi: Floats) -> bool:
        """Whether this is a boundary of the law, at which there is no correlation."""
        return False

    def fault(self, phi: Floats) -> str | None:
        """Why these parameters are no estimate, though they fit the data best."""
        return None


@dataclass(frozen=True)
class Geometric(Law):
    """rho^lag, where all lags are multiples of an odd `step`. Over that, it is tanh(phi)."""

    names: tuple[str, ...]
    step: float
    typical: float  # the median lag between neighbours, in steps
    levels_off = True

    @property
    def rugged(self) -> bool:
        return self.typical > 1

    def correlations(self, phi: Floats, separations: Floats) -> tuple[Floats, Floats]:
        rho, lags = math.tanh(phi[0]), separations / self.step
        lower = rho ** (lags - 1)
        return rho * lower, (lags * lower * (1 - rho) * (1 + rho))[None]

    def reported(self, phi: Floats) -> Floats:
        return np.asarray(np.sign(phi) * np.tanh(np.abs(phi)) ** (1 / self.step))

    def starts(self) -> list[Floats]:
        rho = np.array([0.3, 0.95]) ** (1 / self.typical)
        return list(np.arctanh([*rho, -rho[0], 0.3] if self.rugged else rho)[:, None])

    def reach(self, phi: Floats) -> Floats:
        return np.ones(1)

    def farthest(self, estimate: float) -> float:
        return max(7.0, abs(estimate) + 2)


@dataclass(frozen=True)
class Decay(Law):
    """exp(-(distance / range)^power), which at the `least` distance is phi^2 / (1 + phi^2).

    So no correlation is the stationary point phi = 0. If `signed`, the distances are lags, and a
    negative phi turns the sign at the odd ones.
    """

    names: tuple[str, ...]
    least: float
    typical: tuple[float, ...]  # distances at which the starts have a correlation of 1 / e
    power: int = 1
    signed: bool = False
    rugged = levels_off = True

    def _rate(self, phi: Floats) -> float:
        return math.log1p(1 / phi[0] ** 2) if abs(phi[0]) > _NONE**2 else math.inf

    def correlations(self, phi: Floats, separations: Floats) -> tuple[Floats, Floats]:
        z, exponents = phi[0], (separations / self.least) ** self.power
        values = np.exp(-self._rate(phi) * exponents)
        if self.signed and z < 0:
            values *= 1 - 2 * (separations % 2)
        return values, (values * exponents * (2 / (z + z**3) if z else 0.0))[None]

    def reported(self, phi: Floats) -> Floats:
        rate = math.inf if self.is_void(phi) else self._rate(phi)
        if self.names == ("range",):
            return np.array([self.least / rate ** (1 / self.power) if rate else math.inf])
        return np.array([math.exp(-rate / self.least) * (-1 if self.signed and phi[0] < 0 else 1)])

    def starts(self) -> list[Floats]:
        rates = (self.least / np.array(self.typical)) ** self.power
        roots = 1 / np.sqrt(np.expm1(rates))
        return list(np.append(roots, -roots[: self.signed])[:, None])

    def reach(self, phi: Floats) -> Floats:
        return np.asarray(0.7 * np.abs(phi) + _NONE**2)

    def remark(self, phi: Floats) -> str | None:
        if self.names == ("range",) or self.is_void(phi) or not self._rate(phi):
            return None
        half = math.log(2) * self.least / self._rate(phi)
        return f"The residuals' correlation halves over a distance of {half:.4g}"

    def canonical(self, phi: Floats) -> Floats:
        return phi if self.signed else np.abs(phi)

    def bounds(self, number: int) -> tuple[float, float]:
        return -math.inf if self.signed else 0.0, math.inf

    def is_void(self, phi: Floats) -> bool:
        return bool(phi[0] ** 2 < _NONE)


@dataclass(frozen=True, eq=False)
class Direct(Law):
    """A parameter for each of the `known` separations."""

    names: tuple[str, ...]
    known: Floats
    levels: int = 0
    """If the separations are pairs of levels, their number."""

    def correlations(self, phi: Floats, separations: Floats) -> tuple[Floats, Floats]:
        indicators = self.known[:, None] == separations
        if np.count_nonzero(indicators) < separations.size:
            raise DataError("some of these rows need a correlation that the fit did not estimate")
        return phi @ indicators, indicators.astype(float)

    def reported(self, phi: Floats) -> Floats:
        return phi

    def starts(self) -> list[Floats]:
        return [np.full(len(self.names), 0.2)]

    def fault(self, phi: Floats) -> str | None:
        a, b = np.divmod(self.known.astype(int), max(self.levels, 1))
        seen = np.union1d(a, b).size
        if not self.levels or 2 * phi.size < seen * (seen - 1):
            return None
        matrix = np.eye(self.levels)
        matrix[a, b] = matrix[b, a] = phi
        if np.linalg.eigvalsh(matrix)[0] > 0:
            return None
        return (
            "the correlations that fit the groups best are impossible together, as too few groups "
            "have all the visits; use a structure with fewer parameters"
        )
