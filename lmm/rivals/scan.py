"""The criterion along one variance, approximated from the levels without a factorisation.

It is stationary where the observed squares e'We equal their expectation tr(AW). A ratio of the two
that only falls has one such place, so a second optimum needs the ratio to rise through one.
"""

import numpy as np

from lmm.arrays import Floats
from lmm.rivals.levels import Levels

# The variances that are scanned, in units of an average level's sampling variance.
_GRID = np.geomspace(1e-3, 1e6, 28)

# The scan is approximate. Ratios within this factor of one may really be one, and a rise below
# the second number is too slight to hide an optimum.
_DOUBT, _RISE = 1.5, 0.01


@np.errstate(divide="ignore", invalid="ignore")
def either_side_of_barriers(levels: Levels) -> Floats:
    """A variance below and one above each place where the criterion may have a maximum."""
    variances = _GRID / levels.information.mean()
    ratio = np.clip(_squares_ratio(levels, variances), 1 / _DOUBT, _DOUBT)
    rising = np.concatenate([[False], ratio[1:] - ratio[:-1] > _RISE, [False]])
    return np.asarray(variances[(rising[1:] != rising[:-1]) & (variances > 0)])


def _squares_ratio(levels: Levels, variances: Floats) -> Floats:
    """Observed over expected squares at each variance, as if the levels were independent.

    The residual variance is estimated afresh, and so is the common mean of a factor's levels.
    """
    a, s = np.maximum(levels.information.ravel(), 0), levels.score.ravel()
    variances = np.append(levels.variance, variances)
    kept = 1 / (1 + variances[:, None] * a)
    weight, e = a * kept, s * kept
    explained, expected = variances * (e @ s), weight.sum(axis=1)
    if not levels.smooth:
        mean = e.sum(axis=1) / expected
        explained += mean**2 * expected
        e -= mean[:, None] * weight
        expected -= levels.reml * (weight**2).sum(axis=1) / expected
    residual = 1 - (explained - explained[0]) / levels.nu
    return np.asarray((e**2).sum(axis=1) / (np.maximum(residual, 0) * expected))[1:]
