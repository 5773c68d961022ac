"""Products with Z, with Lambda and with K = Lambda' Z' W Z Lambda.

`values` holds Z, or U = Z Lambda, with one row for each effect of each term. `root` holds one
square block of Lambda for each term, padded to the largest.
"""

from lmm.engine.random.blocks import Blocks
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import kernel, routine, streaming
from lmm.runtime.compiled.dense import FEW, add, assign, fill


@kernel
def add_product(blocks: Blocks, values: Floats, u: Floats, eta: Floats) -> None:
    """eta += Z u."""
    for t in range(blocks.dimension.size):
        width = blocks.slot[t + 1] - blocks.slot[t]
        for a in range(width):
            z, effects = values[blocks.slot[t] + a], u[blocks.start[t] + a :]
            _gather(blocks, t, effects, width, 1.0, z, None, eta)


@kernel
def transposed_product(blocks: Blocks, values: Floats, r: Floats, out: Floats) -> None:
    """out = Z'r."""
    fill(out, 0.0)
    for t in range(blocks.dimension.size):
        width = blocks.slot[t + 1] - blocks.slot[t]
        for a in range(width):
            z, sums = values[blocks.slot[t] + a], out[blocks.start[t] + a :]
            _scatter(blocks, t, r, z, None, sums, width)


@kernel
def cross_product(blocks: Blocks, values: Floats, w: Floats, out: Floats) -> None:
    """out = the entries of Z'WZ."""
    fill(out, 0.0)
    for pair in range(blocks.pairs.shape[0]):
        s, t = blocks.pairs[pair, 0], blocks.pairs[pair, 1]
        rows, columns = blocks.slot[s + 1] - blocks.slot[s], blocks.slot[t + 1] - blocks.slot[t]
        for a in range(rows):
            for b in range(columns):
                left, right = values[blocks.slot[s] + a], values[blocks.slot[t] + b]
                sums = out[blocks.pairs[pair, 2] + a * columns + b :]
                _scatter(blocks, pair, w, left, right, sums, rows * columns)


@kernel
def row_forms(blocks: Blocks, values: Floats, entries: Floats, out: Floats) -> None:
    """out[i] = Z_i M Z_i', for the symmetric M with these entries."""
    fill(out, 0.0)
    for pair in range(blocks.pairs.shape[0]):
        s, t = blocks.pairs[pair, 0], blocks.pairs[pair, 1]
        rows, columns = blocks.slot[s + 1] - blocks.slot[s], blocks.slot[t + 1] - blocks.slot[t]
        for a in range(rows):
            for b in range(a + 1 if s == t else columns):
                left, right = values[blocks.slot[s] + a], values[blocks.slot[t] + b]
                M = entries[blocks.pairs[pair, 2] + a * columns + b :]
                copies = 1.0 if s == t and a == b else 2.0
                _gather(blocks, pair, M, rows * columns, copies, left, right, out)


@streaming
def _scatter(
    blocks: Blocks, pair: int, x: Floats, y: Floats, z: Floats | None, sums: Floats, stride: int
) -> None:
    """Add x y z to the sum that belongs to each row's block."""
    block, runs = (
        blocks.block[pair],
        blocks.runs[blocks.run_start[pair] : blocks.run_start[pair + 1]],
    )
    for run in range(runs.size - 1):
        total = 0.0
        for i in range(runs[run], runs[run + 1]):
            total += x[i] * y[i] * (1.0 if z is None else z[i])
        sums[block[runs[run]] * stride] += total
    for i in range(0 if runs.size else x.size):
        sums[block[i] * stride] += x[i] * y[i] * (1.0 if z is None else z[i])


@streaming
def _gather(
    blocks: Blocks,
    pair: int,
    table: Floats,
    stride: int,
    scale: float,
    y: Floats,
    z: Floats | None,
    out: Floats,
) -> None:
    """Add to each row scale y z, times the entry of the table that belongs to its block."""
    block, runs = (
        blocks.block[pair],
        blocks.runs[blocks.run_start[pair] : blocks.run_start[pair + 1]],
    )
    for run in range(runs.size - 1):
        entry = scale * table[block[runs[run]] * stride]
        for i in range(runs[run], runs[run + 1]):
            out[i] += entry * y[i] * (1.0 if z is None else z[i])
    for i in range(0 if runs.size else out.size):
        out[i] += scale * table[block[i] * stride] * y[i] * (1.0 if z is None else z[i])


@kernel
def symmetric_product(blocks: Blocks, K: Floats, x: Floats, out: Floats) -> None:
    """out = K x."""
    fill(out, 0.0)
    row, column = blocks.row, blocks.column
    for entry in range(K.size):
        out[row[entry]] += K[entry] * x[column[entry]]
    for entry in range(mirrored_from(blocks), K.size):
        out[column[entry]] += K[entry] * x[row[entry]]


@routine
def mirrored_from(blocks: Blocks) -> int:
    """The first entry that also stands for its mirror image."""
    terms = blocks.dimension.size
    return int(blocks.pairs[terms - 1, 3]) if terms else 0


@kernel
def scale_effects(blocks: Blocks, root: Floats, x: Floats, out: Floats) -> None:
    """out = Lambda' x."""
    for t in range(blocks.dimension.size):
        start, end = blocks.start[t], blocks.start[t + 1]
        _mix(root[t], blocks.dimension[t], 1, x[start:], out[start:end])


@routine
def scale_values(blocks: Blocks, root: Floats, values: Floats, out: Floats) -> None:
    """out = Z Lambda."""
    for t in range(blocks.dimension.size):
        k = blocks.dimension[t]
        for first in range(blocks.slot[t], blocks.slot[t + 1], k):
            for a in range(k):
                assign(out[first + a], root[t, 0, a], values[first])
                for b in range(1, k):
                    add(out[first + a], root[t, b, a], values[first + b])


@kernel
def scale_entries(blocks: Blocks, root: Floats, G: Floats, spare: Floats, K: Floats) -> None:
    """K = Lambda' G Lambda, for G in the layout of Z'Z."""
    for pair in range(blocks.pairs.shape[0]):
        s, t = blocks.pairs[pair, 0], blocks.pairs[pair, 1]
        start, end = blocks.pairs[pair, 2], blocks.pairs[pair, 3]
        width = blocks.slot[t + 1] - blocks.slot[t]
        _mix(root[t], blocks.dimension[t], 1, G[start:], spare[start:end])
        _mix(root[s], blocks.dimension[s], width, spare[start:], K[start:end])


@routine
def _mix(root: Floats, k: int, stride: int, x: Floats, out: Floats) -> None:
    """Multiply by root' along the middle axis of arrays of shape (any, k, stride)."""
    if k == 1:
        assign(out, root[0, 0], x)
        return
    if k > FEW:
        _mix_rows(root, k, stride, x, out)
        return
    for base in range(0, out.size, k * stride):
        for a in range(k):
            for c in range(base, base + stride):
                total = 0.0
                for b in range(k):
                    total += root[b, a] * x[c + b * stride]
                out[c + a * stride] = total


@routine
def _mix_rows(root: Floats, k: int, stride: int, x: Floats, out: Floats) -> None:
    """The same by sums of whole rows, which vectorise."""
    fill(out, 0.0)
    for base in range(0, out.size, k * stride):
        for b in range(k):
            if stride == 1:
                add(out[base : base + k], x[base + b], root[b])
                continue
            for a in range(k):
                at = base + a * stride
                add(out[at : at + stride], root[b, a], x[base + b * stride :])
