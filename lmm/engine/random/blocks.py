"""Where the entries of Z and of Z'Z lie, and where the covariance parameters act."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lmm.design.matrices.terms import RandomTerm
from lmm.engine.factor.pattern import group_by
from lmm.engine.optimise.point import CORRELATION, DEVIATION, VARIANCE
from lmm.runtime.arrays import Ints
from lmm.runtime.compiled import builder, by_reference, kernel

# Sorted groups of this many rows, and a smooth's dense columns, are summed a run at a time.
_LONG_RUN = 12


@by_reference
class Blocks(NamedTuple):
    """The structure of Z, without its values.

    Z is held as one row of `values` for each effect of each term. Z'Z is held as a list of
    entries: for each pair of terms, one dense row-major block for each pair of levels that meet.
    The pairs of a term with itself come first and hold both triangles; the rest hold one.
    """

    start: Ints  # the first column of each term, then q
    slot: Ints  # the first row of each term in `values`
    dimension: Ints  # the order of each term's covariance matrix
    pairs: Ints  # (term, term, first entry, end of the entries)
    block: Ints  # for each pair, the block that each row of the data adds to
    run_start: Ints  # where each pair starts in `runs`
    runs: Ints  # the rows at which the block changes, then n; nothing if it changes often
    row: Ints
    column: Ints
    coordinates: Ints  # (term, a, b) in the order of lme4's theta; then (term, place, kind)


def find_blocks(terms: Sequence[RandomTerm], n: int) -> Blocks:
    """Find which levels of the terms meet in the n rows."""
    count = len(terms)
    widths = [len(term.names) for term in terms]
    sizes = [len(term.levels) * width for term, width in zip(terms, widths, strict=True)]
    start, slot = np.array([0, *sizes]).cumsum(), np.array([0, *widths]).cumsum()
    pairs = [(t, t) for t in range(count)] + [(s, t) for s in range(count) for t in range(s)]
    block = np.empty((len(pairs), n), np.uint32)
    grouped = cache(lambda t: group_by(block[t], len(terms[t].levels)))
    meetings: list[tuple[Ints, Ints]] = []
    table, end = [], 0
    for index, (s, t) in enumerate(pairs):
        if s == t:
            block[t], own = terms[t].codes, np.arange(len(terms[t].levels), dtype=np.uint32)
            meetings.append((own, own))
        elif (outer := _enclosing(block[t], block[s], len(terms[t].levels))) is not None:
            block[index] = block[t]
            meetings.append((outer, meetings[t][0]))
        else:
            meetings.append(_meet(*grouped(t), block[s], len(terms[s].levels), block[index]))
        table.append((s, t, end, end := end + meetings[-1][0].size * widths[s] * widths[t]))
    row, column = np.empty(end, np.uint32), np.empty(end, np.uint32)
    for (s, t, at, _), levels in zip(table, meetings, strict=True):
        _list_entries(levels, (start[s], start[t]), (widths[s], widths[t]), row[at:], column[at:])
    runs = [_long_runs(own) for own in block]
    dimension = [1 if term.isotropic else len(term.names) for term in terms]
    return Blocks(
        start,
        slot,
        np.array(dimension, np.int64),
        np.array(table, np.int64).reshape(-1, 4),
        block,
        np.array([0, *map(len, runs)]).cumsum(),
        np.concatenate([np.empty(0, np.uint32), *runs]),
        row,
        column,
        np.array(_coordinates(terms, dimension), np.int64).reshape(-1, 3),
    )


def _coordinates(terms: Sequence[RandomTerm], dimension: list[int]) -> list[tuple[int, int, int]]:
    """The entries of the matrices without a structure, and then the others' shapes."""
    entries, shapes = [], []
    for t, (term, k) in enumerate(zip(terms, dimension, strict=True)):
        if not (covariance := term.covariance):
            entries += [(t, a, b) for b in range(k) for a in range(b, k)]
            continue
        shapes += [(t, 0, VARIANCE)] if covariance.hom else [(t, a, DEVIATION) for a in range(k)]
        shapes += [(t, max(dimension), CORRELATION)] * (covariance.held is None)
    return entries + shapes


def entries_of(blocks: Blocks, j: int) -> Ints:
    """The entries of Z'Z at which coordinate j, itself an entry, stands among all effects."""
    t, a, b = blocks.coordinates[j]
    k, width = blocks.dimension[t], blocks.slot[t + 1] - blocks.slot[t]
    entries = np.arange(*blocks.pairs[t, 2:]).reshape(-1, width, width)
    return entries[:, np.arange(a, width, k), np.arange(b, width, k)].ravel()


def _enclosing(inner: Ints, outer: Ints, levels: int) -> Ints | None:
    """The level of `outer` that each level of `inner` lies in, if they are nested."""
    enclosing = np.zeros(levels, np.uint32)
    enclosing[inner] = outer
    return enclosing if np.array_equal(enclosing.take(inner), outer) else None


def _long_runs(block: Ints) -> Ints:
    changes = np.ones(block.size + 1, bool)
    np.not_equal(block[1:], block[:-1], out=changes[1:-1])
    long = np.count_nonzero(changes) * _LONG_RUN <= block.size
    return (np.flatnonzero(changes) if long else block[:0]).astype(np.uint32)


@builder
def _meet(start: Ints, members: Ints, other: Ints, levels: int, block: Ints) -> tuple[Ints, Ints]:
    """The distinct pairs of `other`'s level and the grouped level. Fills in each row's pair."""
    theirs, ours = np.zeros(other.size, np.uint32), np.zeros(other.size, np.uint32)
    latest = np.zeros(levels, np.int64)  # one more than the last pair that has this level
    count = 0
    for level in range(start.size - 1):
        before = count
        for k in range(start[level], start[level + 1]):
            met = other[members[k]]
            if latest[met] <= before:
                theirs[count], ours[count] = met, level
                latest[met] = count = count + 1
            block[members[k]] = latest[met] - 1
    return theirs[:count], ours[:count]


@kernel
def _list_entries(
    levels: tuple[Ints, Ints],
    starts: tuple[int, int],
    widths: tuple[int, int],
    row: Ints,
    column: Ints,
) -> None:
    entry = 0
    for k in range(levels[0].size):
        for a in range(widths[0]):
            for b in range(widths[1]):
                row[entry] = starts[0] + levels[0][k] * widths[0] + a
                column[entry] = starts[1] + levels[1][k] * widths[1] + b
                entry += 1
