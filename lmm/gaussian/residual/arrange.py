"""Sorting rows into their groups and times, and finding how far apart they are."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lmm.design.side import Occasions
from lmm.errors import DataError
from lmm.formula.side import Correlation
from lmm.gaussian.residual.band import band_of
from lmm.gaussian.residual.correlations import Arrangement
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.memory import require_memory

# For each pair of rows in a group: their indices, and the levels that meet there. For each entry
# of a distinct block: C, its root, inverse and derivatives, and the sorting of the separations.
_BYTES_PER_PAIR, _BYTES_PER_ENTRY = 32, 100

_NONE = np.empty(0, np.int64)


def independent(n: int) -> Arrangement:
    """n rows without a correlation."""
    return Arrangement(band_of(np.arange(n), np.ones(n, int), np.zeros(n, int)), np.empty(0), _NONE)


def arrange(
    correlation: Correlation, occasions: Occasions, rows: Ints, index: "pd.Index[Any]"
) -> tuple[Ints, Arrangement]:
    """These rows in order, and their arrangement."""
    order = occasions.in_order(rows)
    groups, positions = occasions.groups[order], occasions.positions[order]
    follows = np.append(False, groups[1:] == groups[:-1])
    repeated = follows[1:] & (positions[1:] == positions[:-1]).all(axis=1)
    if correlation.positions and repeated.any():
        one, other = index[order[repeated.argmax() :][:2]].tolist()
        what = " and ".join(map(str, correlation.positions))
        raise DataError(
            f"{correlation} needs a different {what} for each row of a group, but it repeats in "
            f"{np.count_nonzero(repeated):,} of them, first in the rows at index {one!r} and "
            f"{other!r}; average such rows, or group more finely, as in '| id:period'"
        )
    if not follows.any():
        return order, independent(order.size)
    if is_markov(correlation):
        return order, _chained(follows, positions[:, 0])
    if correlation.spelling.positions != "labels":
        return order, _blocked(correlation, follows, positions, _distances)
    count = len(occasions.levels or ())
    return order, _blocked(correlation, follows, positions, lambda a, b: _pairs(a, b, count))


def is_markov(correlation: Correlation) -> bool:
    """Whether a row depends on the earlier ones only through the last."""
    on_a_line = correlation.structure == "exp" and len(correlation.positions) == 1
    return on_a_line or correlation.structure in ("ar1", "car1") or correlation.orders == (1, 0)


def _distances(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.linalg.norm(one - other, axis=1))


def _pairs(one: Floats, other: Floats, count: int) -> Floats:
    """One number for each pair of levels."""
    return np.asarray(np.minimum(one, other) * count + np.maximum(one, other))[:, 0]


def _keyed(separations: Floats, known: Bools) -> tuple[Floats, Ints]:
    """The distinct separations among those of the `known` places, and the key of each place."""
    distinct, places = np.unique(separations, return_inverse=True)
    keys = np.full(known.size, distinct.size)
    keys[known] = places
    return distinct, keys


def _chained(follows: Bools, time: Floats) -> Arrangement:
    band = band_of(np.arange(time.size) - follows, 1 + follows + np.roll(follows, -1))
    return Arrangement(band, *_keyed(np.diff(time)[follows[1:]], follows))


def _blocked(
    correlation: Correlation,
    follows: Bools,
    positions: Floats,
    separation: Callable[[Floats, Floats], Floats],
) -> Arrangement:
    starts = np.flatnonzero(~follows)
    sizes, group = np.diff(starts, append=follows.size), np.cumsum(~follows) - 1
    within = np.arange(follows.size) - starts[group]
    shape = positions - positions[starts[group]] * (correlation.spelling.positions != "labels")
    numbers: dict[tuple[int, bytes], int] = {}
    spans = zip(starts.tolist(), sizes.tolist(), strict=True)
    block = np.array(
        [numbers.setdefault((m, shape[a : a + m].tobytes()), len(numbers)) for a, m in spans]
    )
    _, example, counts = np.unique(block, return_index=True, return_counts=True)

    squares = sizes.astype(float) ** 2
    needed = _BYTES_PER_PAIR * squares.sum() + _BYTES_PER_ENTRY * squares[example].sum()
    advice = "use smaller groups, or ar1 or car1, or a random intercept in place of cs"
    require_memory(needed, f"{correlation}, with up to {sizes.max():,} rows in a group,", advice)

    offsets = np.append(0, np.cumsum(sizes[example] ** 2))
    band = band_of(starts[group], sizes[group], offsets[block[group]] + within * sizes[group])
    i, j = band_of(band.first, (sizes * np.isin(np.arange(sizes.size), example))[group]).entries()
    below = i > j
    i, j = i[below], j[below]
    separations, keys = _keyed(separation(positions[i], positions[j]), below)
    keys[band.shared[j] + within[i]] = keys[below]
    return Arrangement(band, separations, keys, sizes[example], counts)
