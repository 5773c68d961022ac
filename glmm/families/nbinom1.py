"""The negative binomial family with a variance that is proportional to the mean."""

import math

from glmm.families.means import Counts
from glmm.families.rows import Density, Dispersed, Row, Slopes, bounded_exp
from glmm.families.stirling import rising
from lmm.engine.family import Given
from lmm.runtime.arrays import Floats


def _row(y: float, size: float, t: float, phi: float) -> Row:
    """The size is k = mu / phi, so a derivative in t is one in log k."""
    k, spread = bounded_exp(t) / phi, math.log1p(phi)
    (value, first, second, third), of_zero = rising(y, k), k * spread
    return (
        of_zero + y * (spread - t) - value,
        first + y - of_zero,
        of_zero - second,
        of_zero - third,
    )


def _slopes(y: float, size: float, t: float, phi: float) -> Slopes:
    k, share = bounded_exp(t) / phi, phi / (1 + phi)
    (_, first, second, third), of_zero = rising(y, k), k * (share - math.log1p(phi))
    return first + of_zero + y * share, -second - of_zero, third + of_zero


class LinearNegativeBinomial(Counts):
    """Var(y) = mu (1 + phi)."""

    name, truncated = "nbinom1", "truncated_nbinom1"
    exponential = False
    dispersions, dispersion_name = 1, "phi"
    limit, contains = "poisson", ("poisson",)
    density, dispersed = Density.to(_row), Dispersed.to(_slopes)

    def excess(self, given: Given) -> Floats | float:
        return given.dispersion
