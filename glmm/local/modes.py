"""The modes of one cluster after one of its responses has changed, at the fitted parameters.

The rows move by delta = G x. What each row's score has beyond its linear part is a force on it,
tau_j = r_j(eta_j + delta_j) - r_j + w_j delta_j, and at the modes x = G' tau.
"""

import math
from typing import NamedTuple

import numpy as np

from glmm.families.likelihood import Rows, row_of
from glmm.local.clusters import Clusters, Surroundings
from glmm.local.tree import Tree, collect, factorise, solve, spread
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import by_reference, routine

# Newton's method stops at a step of this share of the movement. Taking it leaves its square.
_CLOSE, _ROUNDING = 2e-3, 1e-13

# No step moves eta by more than its unit, which is safe wherever |dw| is at most w.
_MAX_STEPS = 60

# A negative weight may leave a first step less of the curvature than this.
_LEAST_CURVATURE = 1e-3

# A share of h below this is the rounding error of a difference.
_NO_SHARE = 1e-12


@by_reference
class Cluster(NamedTuple):
    """The work space for one cluster at a time. One thread's own."""

    tree: Tree
    outside: Floats  # the second to fourth derivatives, along the root, of the other rows
    x: Floats
    step: Floats
    delta: Floats
    tau: Floats
    gain: Floats  # the change in each row's weight w
    dw: Floats  # the derivative of its new weight
    spare: Floats


def new_cluster(clusters: Clusters) -> Cluster:
    """Room for the largest of these clusters."""
    heights, rows = len(clusters.g) + 1, (clusters.end - clusters.first).max()
    places = np.zeros(2, np.int64), np.zeros((heights, rows), np.uint32)
    G, x, step = np.zeros((3, heights, rows))
    tree = Tree(*places, G, *np.zeros((2, heights, heights, rows)))
    return Cluster(tree, np.zeros(3), x, step, *np.zeros((5, rows)))


@routine
def enter(cluster: Cluster, clusters: Clusters, around: Surroundings, i: int) -> None:
    """Load the cluster of row i, with the root along which a push on that row acts."""
    tree, first, depth = cluster.tree, clusters.first[i], clusters.depth[i]
    rows, root, inner = clusters.end[i] - first, tree.G[depth], clusters.g[:, i]
    tree.shape[0], tree.shape[1] = depth, rows
    h = around.variance[i]
    for e in range(depth):
        h += inner[e] * inner[e]
        for j in range(rows):
            tree.lead[e, j] = clusters.lead[e, first + j] - first
            tree.G[e, j] = clusters.g[e, first + j]
    for k in range(3):
        cluster.outside[k] = around.sums[k, i]
    for j in range(rows):
        pushed = covariance = 0.0
        for e in range(around.g.shape[0]):
            if around.levels[e, first + j] == around.levels[e, i]:
                pushed += around.U[e, first + j] * around.x[e, i]
                covariance += around.g[e, first + j] * around.g[e, i]
        root[j], tree.lead[depth, j] = pushed, 0
        cluster.tau[j] = around.derivatives[0, first + j] * pushed
        power = covariance
        for k in range(3):
            power *= covariance
            cluster.outside[k] -= around.derivatives[k, first + j] * power

    # The cluster's own effects give way to the others.
    collect(tree, cluster.tau, cluster.x)
    spread(tree, cluster.x, cluster.delta)
    scale = 1 / math.sqrt(around.variance[i]) if around.variance[i] > _NO_SHARE * h else 0.0
    for j in range(rows):
        root[j] = scale * (root[j] - cluster.delta[j])
    root[i - first], tree.shape[0], power = scale * around.variance[i], depth + 1, scale
    for k in range(3):
        power *= scale
        cluster.outside[k] *= power


@routine
def settle(cluster: Cluster, data: Rows, first: int, own: int, y: float, push: float) -> float:
    """The movement of the row at place `own`, given this response and a further push on it.

    NaN if no modes are found. The cluster is left before the last small step.
    """
    tree, x, step, delta = cluster.tree, cluster.x, cluster.step, cluster.delta
    heights, rows, i = tree.shape[0], tree.shape[1], first + own
    h = 0.0
    for e in range(heights):
        h += tree.G[e, own] * tree.G[e, own]
    _, r, w, _ = row_of(data, i, y, data.eta[i])
    force = (r - data.r[i] + push) / max(1 + h * (w - data.w[i]), _LEAST_CURVATURE)
    for e in range(heights):
        for j in range(rows):
            x[e, j] = 0.0
        x[e, tree.lead[e, own]] = tree.G[e, own] * force / max(1.0, abs(h * force) / data.unit)
    for _ in range(_MAX_STEPS):
        spread(tree, x, delta)
        _update_forces(cluster, data, first, own, y)
        cluster.tau[own] += push
        resistance, stiffening = _outside(cluster.outside, x[heights - 1, 0])
        if not factorise(tree, cluster.gain, stiffening):
            break
        collect(tree, cluster.tau, step)
        _add(tree, step, -1.0, x)
        step[heights - 1, 0] -= resistance
        solve(tree, step)
        spread(tree, step, cluster.spare)
        longest = 0.0
        for j in range(rows):
            longest = max(longest, abs(cluster.spare[j]))
        if longest <= _CLOSE * min(abs(delta[own]), data.unit) + _ROUNDING * data.unit:
            return float(delta[own] + cluster.spare[own])
        _add(tree, x, 1 / max(1.0, longest / data.unit), step)
    return math.nan


@routine
def _update_forces(cluster: Cluster, data: Rows, first: int, own: int, y: float) -> None:
    for j in range(cluster.tree.shape[1]):
        i, delta = first + j, cluster.delta[j]
        _, r, w, dw = row_of(data, i, y if j == own else data.y[i], data.eta[i] + delta)
        cluster.tau[j] = r - data.r[i] + data.w[i] * delta
        cluster.gain[j], cluster.dw[j] = w - data.w[i], dw


@routine
def _outside(derivatives: Floats, x: float) -> tuple[float, float]:
    """What the other rows add, beyond a quadratic, to the slope and the curvature at the root.

    Their weight is taken as the exponential of a quadratic in x, which is exact for the intercept
    of a Poisson or gamma model. Simpson's rule integrates it.
    """
    weight = derivatives[0]
    if not weight > _NO_SHARE:
        return 0.0, 0.0
    rate = derivatives[1] / weight
    linear, quadratic = rate * x, (derivatives[2] / weight - rate * rate) * x * x / 2
    halfway, end = math.expm1(linear / 2 + quadratic / 4), math.expm1(linear + quadratic)
    return weight * x * (4 * halfway + end) / 6, weight * end


@routine
def _add(tree: Tree, out: Floats, scale: float, x: Floats) -> None:
    for e in range(tree.shape[0]):
        for j in range(tree.shape[1]):
            out[e, j] += scale * x[e, j]
