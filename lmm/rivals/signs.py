"""The signs that a term's covariance has another optimum, none of which needs a factorisation.

Each level pulls the covariance towards its own effects, but only over the range that its
information can resolve. Levels with equal information therefore always reach one compromise.
Rivals need unequal information, and a dissenting level that the others are too few to outvote.
"""

import numpy as np

from lmm.arrays import Floats
from lmm.optimise.point import Point
from lmm.random.blocks import Blocks
from lmm.random.structure import Structure
from lmm.rivals.levels import Levels, Posterior

# Entries of S that differ by less than this differ by rounding.
_BALANCED = 1e-11

# The likelihood of one variance has a single peak while informations are within this ratio.
_EVEN = 2.0

# For each effect, this many levels outvote any level that is not an outlier.
_QUORUM = 20

# A level is an outlier by as much as its chi-squared exceeds its degrees of freedom plus this,
# which happens by chance to under one level in a hundred.
_ORDINARY = 8.0

# Outliers count once their excess reaches this much for each level that would have to give way.
_EXCESS_PER_LEVEL = 0.05

# The variances at which a scalar term is scanned, in units of a typical level's sampling variance.
_SCAN = np.geomspace(1e-3, 1e5, 25)[:, None]

# The scan is approximate. Ratios within this factor of one may really be one, and a rise below
# the second number is too slight to hide an optimum.
_DOUBT, _RISE = 1.5, 0.01


def is_contested(
    random: Structure, t: int, optimum: Point, levels: Levels, posterior: Posterior
) -> bool:
    """Whether other starts for term t are worth their cost."""
    blocks, k = random.blocks, levels.variance.size
    rank = random.space.ranks[t]
    if rank < k and optimum.variance[t, rank - 1] > 0:
        return True  # the directions compete for the rank that is allowed
    if blocks.slot[t + 1] - blocks.slot[t] > k:
        return _has_second_basin(levels, posterior, centred=False)
    shared = _shares_its_factor(blocks, t)
    if not shared and np.abs(levels.S[:-1] - levels.S[1:]).max(initial=0) < _BALANCED:
        return False
    outliers = _has_outliers(levels)
    if not outliers and len(levels) >= _QUORUM * (k + shared):
        return False
    if shared:
        return True  # the terms compete for the same variation
    if _is_even(levels.information):
        return False
    return k > 1 or outliers or _has_second_basin(levels, posterior, centred=True)


def _shares_its_factor(blocks: Blocks, t: int) -> bool:
    """Whether another term groups the rows alike, as in (x || g)."""
    widths = (blocks.slot[1:] - blocks.slot[:-1]).tolist()
    met = {(r, s): (b - a) // (widths[r] * widths[s]) for r, s, a, b in blocks.pairs.tolist()}
    return any(r != s and t in (r, s) and met[r, s] == met[r, r] == met[s, s] > 1 for r, s in met)


def _has_outliers(levels: Levels) -> bool:
    excess = np.maximum(levels.surprise - levels.variance.size - _ORDINARY, 0)
    return bool(excess.sum() > _EXCESS_PER_LEVEL * len(levels))


def _is_even(information: Floats) -> bool:
    """Whether the levels have about the same information in every direction."""
    sizes, axes = np.linalg.eigh(information.mean(axis=0))
    if not sizes[0] > 0:
        return False
    standard = axes / np.sqrt(sizes)
    shares = np.linalg.eigvalsh(standard.T @ information @ standard)
    return bool(shares.max() < _EVEN * shares.min())


@np.errstate(divide="ignore", invalid="ignore")
def _has_second_basin(levels: Levels, posterior: Posterior, *, centred: bool) -> bool:
    """Whether the ratio of observed to expected squares rises anywhere near one.

    The criterion is stationary where that ratio is one, so one that only falls has one optimum.
    """
    ratio = np.clip(_squares_ratio(levels, posterior, centred), 1 / _DOUBT, _DOUBT)
    return bool((ratio[1:] - ratio[:-1] > _RISE).any())


def _squares_ratio(levels: Levels, posterior: Posterior, centred: bool) -> Floats:
    """e'We / tr(AW) along the scan of one variance, as if the levels were independent.

    The residual variance is estimated afresh, and if `centred` so is the levels' common mean.
    """
    a, s = np.maximum(levels.information.ravel(), 0), levels.score.ravel()
    variance = np.vstack([levels.variance, _SCAN / a.mean()])
    kept = 1 / (1 + variance * a)
    weight, e = a * kept, s * kept
    explained, expected = variance[:, 0] * (e @ s), weight.sum(axis=1)
    if centred:
        mean = e.sum(axis=1) / expected
        explained += mean**2 * expected
        e -= mean[:, None] * weight
        expected -= posterior.reml * (weight**2).sum(axis=1) / expected
    residual = 1 - (explained - explained[0]) / posterior.nu
    return np.asarray((e**2).sum(axis=1) / (np.maximum(residual, 0) * expected))[1:]
