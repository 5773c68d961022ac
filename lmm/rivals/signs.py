"""The signs that a term's covariance has another optimum, none of which needs a factorisation.

Each level pulls the covariance towards its own effects, but only over the range that its
information can resolve. Levels with equal information therefore reach one compromise.
Rivals need unequal information, and a dissenting level that the others are too few to outvote.
"""

import numpy as np

from lmm.arrays import Floats
from lmm.optimise.point import Point
from lmm.optimise.step import COMPETING
from lmm.random.blocks import Blocks
from lmm.random.structure import Structure
from lmm.rivals.levels import Levels
from lmm.rivals.scan import either_side_of_barriers

# Entries of S that differ by less than this differ by rounding.
_BALANCED = 1e-11

# The likelihood of one variance has a single peak while informations are within this ratio.
_EVEN = 2.0

# For each effect, this many levels outvote any level that is not an outlier.
_QUORUM = 20

# With fewer levels than this, any one of them can turn the fitted axes.
_HANDFUL = 6

# A level is an outlier by as much as its chi-squared exceeds its degrees of freedom plus this,
# which happens by chance to under one level in a hundred.
_ORDINARY = 8.0

# Outliers count once their excess reaches this much for each level that would have to give way.
_EXCESS_PER_LEVEL = 0.2


def is_contested(random: Structure, t: int, optimum: Point, levels: Levels) -> bool:
    """Whether other starts for term t are worth their cost."""
    k, rank = levels.variance.size, random.space.ranks[t]
    if rank < k and _wanted_variance(levels, rank) > COMPETING * optimum.variance[t, rank - 1]:
        return True
    if levels.smooth:
        return _has_barrier(levels)
    if _shares_its_factor(random.blocks, t):  # the terms compete for the same variation
        return levels.effective_count < 2 * _QUORUM * k or _has_outliers(levels)
    if np.abs(levels.S[:-1] - levels.S[1:]).max(initial=0) < _BALANCED:
        return False
    few, outliers = levels.effective_count < _QUORUM * k, _has_outliers(levels)
    if not (few or outliers) or _is_even(levels.information):
        return False
    return k > 1 or (few and outliers) or _has_barrier(levels)


def is_precarious(levels: Levels) -> bool:
    """Whether a contested term may have a rival that the likeliest starts all miss."""
    k = levels.variance.size
    return k > 2 or (k == 2 and len(levels) < _HANDFUL) or _has_outliers(levels)


def _wanted_variance(levels: Levels, axis: int) -> float:
    """The variance that one scoring step would give an empty axis."""
    shares = 1 - levels.S[:, axis, axis]
    excess = (levels.u[:, axis] ** 2 - shares).sum()
    return float(levels.variance[axis] * excess / (shares**2).sum())


def _has_barrier(levels: Levels) -> bool:
    return either_side_of_barriers(levels).size > 0


def _shares_its_factor(blocks: Blocks, t: int) -> bool:
    """Whether another term groups the rows alike, as in (x || g)."""
    widths = (blocks.slot[1:] - blocks.slot[:-1]).tolist()
    met = {(r, s): (b - a) // (widths[r] * widths[s]) for r, s, a, b in blocks.pairs.tolist()}
    return any(r != s and t in (r, s) and met[r, s] == met[r, r] == met[s, s] > 1 for r, s in met)


def _has_outliers(levels: Levels) -> bool:
    """Whether some levels lie so far out that the rest might give way to them."""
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
