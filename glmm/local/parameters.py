"""How a changed response pulls on the parameters, and how its row's eta responds to them.

With R_j for what minus a row's log-likelihood has beyond its quadratic, half the criterion has
changed by

    F = x'x / 2 + sum of R_j(delta_j) + log|I + G' diag(gain) G| / 2

F and the row's new eta depend on the parameters through the rows' eta and loadings, whose slopes
are known. So each is differentiated in those, by the adjoint a of the equation x = G' tau.
"""

from typing import NamedTuple

import numpy as np

from glmm.families.likelihood import Rows, normaliser_of, slopes_of
from glmm.local.modes import Cluster
from glmm.local.tree import collect, solve, spread, times_inverse
from glmm.sides import SideColumns, add_along
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import by_reference, routine

ETA, VARIANCE, DETERMINANT, LOADINGS = range(4)
"""The rows of `Sensitivity.slopes`: eta, `Surroundings.variance`, U a, then the loadings g."""


@by_reference
class Sensitivity(NamedTuple):
    """The fit's dependence on its parameters, for the sorted rows."""

    slopes: Floats  # (parameter, quantity, row)
    determinant: Floats  # U a, the derivative of -log|S| in each row's score
    covariance: Floats  # the inverse Hessian of half the criterion
    units: Floats  # for each covariance parameter, one over its distance from the boundary
    sides: SideColumns


@by_reference
class Adjoint(NamedTuple):
    """Work space, for a cluster. One thread's own."""

    a: Floats
    by_loading: Floats
    V: Floats  # G M^-1
    h: Floats  # the rows' new variances
    by_eta: Floats
    by_score: Floats
    by_weight: Floats
    by_side: Floats  # (side, quantity, row), see `_along_side`
    pull: Floats  # the gradient of F
    response: Floats  # the gradient of the new eta


def new_adjoint(cluster: Cluster, parameters: int) -> Adjoint:
    """Room beside a cluster's."""
    by_effect = np.zeros((3, *cluster.x.shape))
    by_row = np.zeros((3, 4, cluster.delta.size))
    return Adjoint._make([*by_effect, *by_row[0], by_row[1:], *np.zeros((2, parameters))])


@routine
def differentiate(
    work: Adjoint, cluster: Cluster, data: Rows, known: Sensitivity, i: int, own: int, y: float
) -> None:
    """Fill the pull and the response, for row i at place `own` of a cluster that has settled."""
    tree, first = cluster.tree, i - own
    heights, rows = tree.shape[0], tree.shape[1]
    times_inverse(tree, work.V)
    for side in known.sides.present:
        _along_side(work.by_side[side], side, cluster, data, first, own, y)
    for j in range(rows):
        h = 0.0
        for e in range(heights):
            h += work.V[e, j] * tree.G[e, j]
        work.h[j], work.by_eta[j] = h, h * cluster.dw[j] / 2
    _chain(work, cluster, data, known, i, own, 1.0, work.pull)
    for j in range(rows):
        work.by_eta[j] = j == own
    _chain(work, cluster, data, known, i, own, 0.0, work.response)
    for side in known.sides.present:
        change = normaliser_of(data, i, y, side)[1] - normaliser_of(data, i, data.y[i], side)[1]
        add_along(known.sides, side, i, data.weights[i] * change, work.pull)


@routine
def _chain(
    work: Adjoint,
    cluster: Cluster,
    data: Rows,
    known: Sensitivity,
    i: int,
    own: int,
    of_F: float,
    out: Floats,
) -> None:
    """The gradient of F if `of_F` is one, or else of a function of the rows' new eta.

    On entry `by_eta` has the derivatives in the new eta that do not vanish at the modes.
    """
    tree, first, root = cluster.tree, i - own, cluster.tree.shape[0] - 1
    rows, a, by_eta, by_score = tree.shape[1], work.a, work.by_eta, work.by_score
    collect(tree, by_eta, a)
    solve(tree, a)
    spread(tree, a, by_score)
    for j in range(rows):
        delta = cluster.delta[j]
        by_eta[j] -= by_score[j] * cluster.gain[j] + of_F * cluster.tau[j]
        work.by_weight[j] = by_score[j] * delta - of_F * (delta * delta + work.h[j]) / 2
    for e in range(root + 1):
        for j in range(rows):
            at = tree.lead[e, j]
            moved = by_eta[j] * cluster.x[e, at] + cluster.tau[j] * a[e, at]
            work.by_loading[e, j] = moved + of_F * cluster.gain[j] * work.V[e, j]
    by_variance = 0.0  # the root's loadings are proportional to its standard deviation
    for j in range(rows):
        by_eta[j] += work.by_weight[j] * data.dw[first + j]
        by_variance += work.by_loading[root, j] * tree.G[root, j]
    if by_variance:
        by_variance /= 2 * tree.G[root, own] ** 2

    slopes, at = known.slopes, np.uint32(first)
    for k in range(out.size):
        total = by_variance * slopes[k, VARIANCE, i]
        for j in range(np.uint32(rows)):
            total += by_eta[j] * slopes[k, ETA, at + j]
        for e in range(root):
            for j in range(np.uint32(rows)):
                total += work.by_loading[e, j] * slopes[k, LOADINGS + e, at + j]
        out[k] = total
    for side in known.sides.present:
        for j in range(rows):
            remainder, score, weight, new_weight = work.by_side[side, :, j]
            slope = by_score[j] * score + work.by_weight[j] * weight
            slope += of_F * (remainder + work.h[j] * new_weight / 2)
            add_along(known.sides, side, first + j, slope, out)


@routine
def _along_side(
    out: Floats, side: int, cluster: Cluster, data: Rows, first: int, own: int, y: float
) -> None:
    """The derivatives of each row's remainder, of its score's change, and of both its weights."""
    for j in range(cluster.tree.shape[1]):
        i, delta = first + j, cluster.delta[j]
        old = slopes_of(data, i, data.y[i], data.eta[i], side)
        new = slopes_of(data, i, y if j == own else data.y[i], data.eta[i] + delta, side)
        out[0, j], out[1, j] = new[0] - old[0] + old[1] * delta, new[1] - old[1]
        out[2, j], out[3, j] = old[2], new[2]
