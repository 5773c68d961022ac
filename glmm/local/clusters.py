"""Which rows are kept exact together, and what the rest of the model looks like from each."""

from typing import NamedTuple

import numpy as np

from glmm.families.likelihood import Rows
from glmm.local.loadings import Grouping
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import by_reference

# A level is kept exact if a typical change of one response moves its eta by more than this times
# the root of its rows, or by more than the second number. Otherwise a series in that movement, and
# the checks that it needs, are cheaper.
_FAR_FOR_A_ROW, _FAR = 0.07, 0.45

# A row that becomes a zero takes its information with it. So a level is also kept exact if it leans
# on few rows, whose squared leverages then add up to more than this.
_LEANING = 0.05

# The work for a row grows with its cluster, so larger levels are left to the series.
_MOST_ROWS = 256


@by_reference
class Clusters(NamedTuple):
    """The clusters, with the rows sorted so that every level of the chain is one run."""

    first: Ints  # for each row, where its cluster starts
    end: Ints
    depth: Ints  # how many of the chain's effects are inside its cluster
    lead: Ints  # for each such effect, the first row of each row's level
    g: Floats  # the loadings on those effects, and zero beyond the depth


@by_reference
class Surroundings(NamedTuple):
    """The effects outside the clusters, for the sorted rows."""

    variance: Floats  # their share of h, exactly and with smooths
    levels: Ints  # then, with a row for each effect of a grouping factor: its levels,
    U: Floats  # its row of U,
    g: Floats  # the loadings on it,
    x: Floats  # and its response to a push on the row
    derivatives: Floats  # the second to fourth derivatives of minus each row's log-likelihood
    sums: Floats  # the sums of those over j, times H_ij to the same powers


def find_depths(grouping: Grouping, g: Floats, rows: Rows) -> Ints:
    """For each row, the number of effects up to the outermost level that is kept exact."""
    used, terms, unit = np.sign(rows.weights), np.array(grouping.terms), rows.unit
    depth = np.zeros(used.size, np.int64)
    push = used * (1 / unit + np.sqrt(np.abs(rows.w))) / unit  # a typical score, or one rare event
    for term in grouping.chain:
        own = np.flatnonzero(terms == term)
        sizes = grouping.total(np.ones(used.size), term)
        movement = grouping.total((g[own] ** 2).sum(axis=0) * push, term)
        least = np.minimum(_FAR_FOR_A_ROW * np.sqrt(sizes), _FAR)
        far = movement > least * grouping.total(used, term)
        if rows.likelihood.inflated:
            far |= grouping.total(((g[own] ** 2).sum(axis=0) * rows.w) ** 2, term) > _LEANING
        depth[far & (sizes <= _MOST_ROWS)] = own[-1] + 1
    return depth


def inner_loadings(g: Floats, depth: Ints) -> Floats:
    """The loadings on the effects inside each row's cluster."""
    deepest = depth.max()
    return np.asarray(g[:deepest] * (np.arange(deepest)[:, None] < depth))


def sort_into_clusters(grouping: Grouping, g: Floats, depth: Ints) -> tuple[Ints, Clusters]:
    """The order of the rows, and the clusters in that order."""
    rows, terms = np.arange(depth.size), grouping.terms[: depth.max()]
    keys = [grouping.cells(term) for term in dict.fromkeys(terms)]
    order = np.lexsort(keys) if keys else rows
    lead, depth = np.empty((len(terms) + 1, rows.size), np.int64), depth[order]
    lead[0] = rows  # a row with no effect inside is a cluster of its own
    for e, term in enumerate(terms, 1):
        starts = np.diff(grouping.cells(term)[order], prepend=-1) != 0
        lead[e] = np.maximum.accumulate(rows * starts)
    first = lead[depth, rows]
    end = first + np.bincount(first)[first]
    return order, Clusters(first, end, depth, lead[1:], inner_loadings(g.take(order, 1), depth))
