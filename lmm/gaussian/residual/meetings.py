"""Z'C^-1 Z: which levels a correlation brings together, and products over those meetings."""

from typing import NamedTuple

import numpy as np

from lmm.engine.random.blocks import Blocks
from lmm.gaussian.residual.band import LONG, Band
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import inline, kernel
from lmm.runtime.compiled.dense import add, fill


class Meetings(NamedTuple):
    """The structure of Z'C^-1 Z, and for each pair of terms the block of each entry of C^-1.

    A term whose level changes within a group has one more pair with itself, for different levels.
    An entry that belongs to the other of the two, or to the mirror image, has the block -1.
    """

    blocks: Blocks
    block: Ints


def find_meetings(blocks: Blocks, order: Ints, band: Band) -> Meetings:
    """The meetings of rows in this order. Unless more levels meet, the blocks are those given."""
    i, j = (order[rows] for rows in band.entries())
    level, widths = blocks.block, np.diff(blocks.slot)
    varies = [bool((level[t, i] != level[t, j]).any()) for t in range(widths.size)]
    pairs = [*blocks.pairs.tolist(), *([t, t, 0, 0] for t in np.flatnonzero(varies).tolist())]
    block, own = np.empty((len(pairs), i.size), np.int32), level.copy() if any(varies) else level
    table, parts, end = [], [], 0
    for pair, (s, t, start, stop) in enumerate(pairs):
        row, column = blocks.row[start:stop], blocks.column[start:stop]
        if pair < widths.size or not (varies[s] and varies[t]):
            block[pair] = level[pair, j if varies[t] else i]
            if pair < widths.size and varies[t]:
                block[pair, level[t, i] != level[t, j]] = -1
        else:
            count = (blocks.start[t + 1] - blocks.start[t]) // widths[t]
            keys = level[s, i].astype(np.int64) * count + level[t, j]
            kept = level[s, i] > level[t, j] if s == t else slice(None)
            block[pair] = -1
            met, block[pair, kept] = np.unique(keys[kept], return_inverse=True)
            row, column = _entries(blocks, (s, t), np.divmod(met, count))
            if s != t:
                own[pair, i[i == j]] = block[pair, i == j]
        parts.append((row, column))
        table.append((s, t, end, end := end + row.size))
    if any(varies):
        row, column = np.hstack(parts)
        runs = blocks.runs[: blocks.run_start[widths.size]]  # a pair's may have other ends now
        listed = {"pairs": np.array(table), "row": row, "column": column}
        run_start = np.minimum(blocks.run_start, runs.size)
        blocks = blocks._replace(block=own, runs=runs, run_start=run_start, **listed)
    return Meetings(blocks, block)


def _entries(blocks: Blocks, terms: tuple[int, int], levels: tuple[Ints, Ints]) -> Ints:
    """The rows and the columns of a dense block for each pair of levels."""
    widths = np.diff(blocks.slot)
    one, other = (
        blocks.start[t] + own[:, None] * widths[t] + np.arange(widths[t])
        for t, own in zip(terms, levels, strict=True)
    )
    both = np.broadcast_arrays(one[:, :, None], other[:, None])
    return np.array(both, np.uint32).reshape(2, -1)


def in_order(blocks: Blocks, order: Ints) -> Blocks:
    """The blocks for products of Z with vectors that run through these rows."""
    level = np.ascontiguousarray(blocks.block[: blocks.dimension.size, order])
    return blocks._replace(block=level, runs=blocks.runs[:0], run_start=0 * blocks.run_start)


@inline
def _run(block: Ints, first: int, end: int) -> int:
    """Where the entries that share the block of the first one end."""
    last = first + 1
    while last < end and block[last] == block[first]:
        last += 1
    return last


@kernel
def weighted_products(
    blocks: Blocks, block: Ints, band: Band, inverse: Floats, Z: Floats, out: Floats
) -> None:
    """out = the entries of Z'C^-1 Z."""
    fill(out, 0.0)
    for pair in range(block.shape[0]):
        s, t = blocks.pairs[pair, 0], blocks.pairs[pair, 1]
        left, right = Z[blocks.slot[s] : blocks.slot[s + 1]], Z[blocks.slot[t] : blocks.slot[t + 1]]
        rows, columns, own = left.shape[0], right.shape[0], block[pair]
        for i in range(Z.shape[1]):
            entry = band.start[i]
            while entry < band.start[i + 1]:
                end, skipped = _run(own, entry, band.start[i + 1]), entry - band.start[i]
                at = blocks.pairs[pair, 2] + np.int64(own[entry]) * rows * columns
                values = inverse[band.shared[i] + skipped :]
                for b in range(columns if own[entry] >= 0 else 0):
                    z, total = right[b, band.first[i] + skipped :], 0.0
                    for k in range(end - entry):
                        total += values[k] * z[k]
                    for a in range(rows):
                        out[at + a * columns + b] += left[a, i] * total
                entry = end


@kernel
def add_forms_on_band(
    blocks: Blocks, block: Ints, band: Band, S: Floats, U: Floats, G: Floats
) -> None:
    """Add to G, on every entry of the band, a matrix whose symmetric part is U S U'."""
    for pair in range(block.shape[0]):
        s, t = blocks.pairs[pair, 0], blocks.pairs[pair, 1]
        left, right = U[blocks.slot[s] : blocks.slot[s + 1]], U[blocks.slot[t] : blocks.slot[t + 1]]
        rows, columns, own = left.shape[0], right.shape[0], block[pair]
        copies = 1.0 if pair < blocks.dimension.size else 2.0
        for i in range(U.shape[1]):
            entry = band.start[i]
            while entry < band.start[i + 1]:
                end, skipped = _run(own, entry, band.start[i + 1]), entry - band.start[i]
                at = blocks.pairs[pair, 2] + np.int64(own[entry]) * rows * columns
                out = G[entry:]
                for b in range(columns if own[entry] >= 0 else 0):
                    z, total = right[b, band.first[i] + skipped :], 0.0
                    for a in range(rows):
                        total += left[a, i] * S[at + a * columns + b]
                    for k in range(end - entry):
                        out[k] += copies * total * z[k]
                entry = end


@kernel
def fold(
    band: Band, inverse: Floats, N: Floats, weights: Floats, G: Floats, table: Floats, sums: Floats
) -> None:
    """Add N' diag(weights) N to G. Then sum G into a table, and (G + G') * C^-1 along the rows."""
    fill(table, 0.0)
    fill(sums, 0.0)
    for i in range(sums.size):
        own, first, at = G[band.start[i] : band.start[i + 1]], band.first[i], band.shared[i]
        for c in range(N.shape[0]):
            scale, x = weights[c] * N[c, i], N[c, first:]
            if own.size > LONG:
                add(own, scale, x)
            for k in range(0 if own.size > LONG else own.size):
                own[k] += scale * x[k]
        total = 0.0
        for k in range(own.size):
            product = own[k] * inverse[at + k]
            table[at + k] += own[k]
            sums[first + k] += product
            total += product
        sums[i] += total
