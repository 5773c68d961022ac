"""The signs that a term's covariance has another optimum, none of which needs a factorisation.

Each level pulls the covariance towards its own effects, but only over the range that its
information can resolve. Levels with equal information therefore reach one compromise.
Rivals need unequal information, and a dissenting level that the others are too few to outvote.

Along one variance the levels also approximate the criterion. It is stationary where the observed
squares e'We equal their expectation tr(AW). A ratio of the two that only falls has one such place,
so a second optimum needs the ratio to rise through one.
"""

import numpy as np

from lmm.engine.optimise.point import Point
from lmm.engine.optimise.shapes import on_boundary
from lmm.engine.optimise.step import COMPETING
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.chains import levels_met
from lmm.engine.random.structure import Structure
from lmm.engine.rivals.levels import Levels
from lmm.runtime.arrays import Floats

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

# For a series with more effects than this, that margin grows like the chi-squared's spread.
_SHORT = 4

# Outliers count once their excess reaches this much for each level that would have to give way.
_EXCESS_PER_LEVEL = 0.2

# The variances that are scanned, in units of an average level's sampling variance.
_GRID = np.geomspace(1e-3, 1e6, 28)

# The scan is approximate. Ratios within this factor of one may really be one, and a rise below
# the second number is too slight to hide an optimum.
_DOUBT, _RISE = 1.5, 0.01


def is_contested(random: Structure, t: int, optimum: Point, levels: Levels) -> bool:
    """Whether other starts for term t are worth their cost."""
    k, rank = levels.variance.size, random.space.ranks[t]
    if t in random.space.structured.terms:
        return _is_shape_contested(random, t, optimum, levels)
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


def _is_shape_contested(random: Structure, t: int, optimum: Point, levels: Levels) -> bool:
    """A structure cannot follow every feature of the levels, so even balanced ones have rivals.

    The levels count by how far the data determine their effects.
    """
    determined = ((np.eye(levels.variance.size) - levels.S) ** 2).sum()
    quorum = _QUORUM * np.count_nonzero(random.space.of_term(t))
    quorum *= 1 + _shares_its_factor(random.blocks, t)
    if determined < quorum or on_boundary(random.space, optimum)[t]:
        return True
    return _has_outliers(levels, _ORDINARY * max(levels.variance.size / _SHORT, 1) ** 0.5)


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
    if len(blocks.pairs) == 1:
        return False
    met = levels_met(blocks)
    return any(r != s and t in (r, s) and met[r, s] == met[r, r] == met[s, s] > 1 for r, s in met)


def _has_outliers(levels: Levels, ordinary: float = _ORDINARY) -> bool:
    """Whether some levels lie so far out that the rest might give way to them."""
    excess = np.maximum(levels.surprise - levels.variance.size - ordinary, 0)
    return bool(excess.sum() > _EXCESS_PER_LEVEL * len(levels))


def _is_even(information: Floats) -> bool:
    """Whether the levels have about the same information in every direction."""
    if information.shape[1] == 1:
        return bool(0 < information.max() < _EVEN * information.min())
    sizes, axes = np.linalg.eigh(information.mean(axis=0))
    if not sizes[0] > 0:
        return False
    standard = axes / np.sqrt(sizes)
    shares = np.linalg.eigvalsh(standard.T @ information @ standard)
    return bool(shares.max() < _EVEN * shares.min())


@np.errstate(divide="ignore", invalid="ignore")
def either_side_of_barriers(levels: Levels) -> Floats:
    """A variance below and one above each place where the criterion may have a maximum."""
    variances = _GRID / (levels.information.sum() / levels.information.size)
    ratio = np.minimum(np.maximum(_squares_ratio(levels, variances), 1 / _DOUBT), _DOUBT)
    rising = np.zeros(ratio.size + 1, dtype=bool)
    rising[1:-1] = ratio[1:] - ratio[:-1] > _RISE
    return np.asarray(variances[(rising[1:] != rising[:-1]) & (variances > 0)])


def _squares_ratio(levels: Levels, variances: Floats) -> Floats:
    """Observed over expected squares at each variance, as if the levels were independent.

    The residual variance is estimated afresh, and so is the common mean of a factor's levels.
    """
    a, s = np.maximum(levels.information.ravel(), 0), levels.score.ravel()
    variances = np.concatenate([levels.variance, variances])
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
