"""The law that each structure of `correlation=` has on given data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lmm.design.side import Occasions
from lmm.formula.side import Correlation
from lmm.gaussian.residual.arma import Arma
from lmm.gaussian.residual.correlations import Arrangement
from lmm.gaussian.residual.laws import Decay, Direct, Geometric, Law

# The ranges that a search starts from, in typical distances to the nearest row. A Gaussian
# correlation of a longer range is singular to rounding.
_RANGES = {1: (1.0, 8.0, 0.2), 2: (0.7, 1.5, 0.2)}


def law_of(correlation: Correlation, occasions: Occasions, arrangement: Arrangement) -> Law:
    """The law, with the constants that it takes from the rows of the fit."""
    return _LAWS[correlation.structure](correlation, occasions, arrangement)


def _nearest(arrangement: Arrangement) -> float:
    """The median distance from a row to its neighbour."""
    distances = np.append(arrangement.separations, np.inf)[arrangement.keys]
    if arrangement.sizes is not None:
        distances = np.minimum.reduceat(distances, np.unique(arrangement.band.shared))
    return float(np.median(distances[np.isfinite(distances)]))


def _decay(name: str, arrangement: Arrangement, power: int = 1) -> Decay:
    ranges = _nearest(arrangement) * np.array(_RANGES[power])
    return Decay((name,), arrangement.separations[0], tuple(ranges), power)


def _ar1(correlation: Correlation, _: Occasions, arrangement: Arrangement) -> Law:
    lags, name = arrangement.separations, "ar1" if correlation.orders else "rho"
    if lags[0] % 2 and not (lags % lags[0]).any():
        return Geometric((name,), lags[0], _nearest(arrangement) / lags[0])
    return replace(_decay(name, arrangement), signed=bool((lags % 2).any()))


def _arma(correlation: Correlation, occasions: Occasions, arrangement: Arrangement) -> Law:
    p, q = correlation.orders or (1, 0)
    if (p, q) == (1, 0):
        return _ar1(correlation, occasions, arrangement)
    return Arma(p, q, _nearest(arrangement))


def _toeplitz(_: Correlation, __: Occasions, arrangement: Arrangement) -> Law:
    lags = arrangement.separations
    return Direct(tuple(f"rho_{lag:.0f}" for lag in lags), lags)


def _unstructured(_: Correlation, occasions: Occasions, arrangement: Arrangement) -> Law:
    levels, pairs = occasions.levels or (), arrangement.separations
    names = (
        f"rho_{levels[b]}.{levels[a]}" for a, b in (divmod(int(x), len(levels)) for x in pairs)
    )
    return Direct(tuple(names), pairs, len(levels))


_LAWS: dict[str, Callable[[Correlation, Occasions, Arrangement], Law]] = {
    "ar1": _ar1,
    "car1": lambda _, __, arrangement: _decay("rho", arrangement),
    "arma": _arma,
    "cs": lambda _, __, arrangement: Direct(("rho",), arrangement.separations),
    "toep": _toeplitz,
    "us": _unstructured,
    "exp": lambda _, __, arrangement: _decay("range", arrangement),
    "gau": lambda _, __, arrangement: _decay("range", arrangement, power=2),
}
