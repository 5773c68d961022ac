"""The approximate refit of any row with any response, from one analysis of the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmm.criterion import Laplace, LaplaceObjective
from glmm.families.likelihood import Rows, fill_rows
from glmm.fixed_hessian import weight_bends
from glmm.hessian import Curvature, measure_curvature
from glmm.local.bends import cubic_form, second_derivatives
from glmm.local.clusters import (
    Clusters,
    Surroundings,
    find_depths,
    inner_loadings,
    sort_into_clusters,
)
from glmm.local.loadings import Grouping, Loadings
from glmm.local.modes import Cluster, enter, new_cluster, settle
from glmm.local.nodes import NodePulls
from glmm.local.parameters import (
    DETERMINANT,
    ETA,
    LOADINGS,
    Adjoint,
    Sensitivity,
    differentiate,
    new_adjoint,
)
from glmm.problem import LaplaceFit
from glmm.sides import add_along
from lmm.engine.optimise.minimum import revisit
from lmm.engine.optimise.shapes import room_of
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.compiled import kernel, routine
from lmm.runtime.compiled.dense import assign
from lmm.runtime.memory import require_memory

# A push that is small enough for a derivative, and large against rounding.
_NUDGE = 1e-5


class Movements(NamedTuple):
    """For each changed response, how its row moves. NaN where that was not found.

    The first four have a row for each predictor that counts, as `LaplaceFit.predictors` has them.
    """

    total: Floats
    by_modes: Floats  # at the fitted parameters
    by_parameters: Floats
    second_order: Floats  # the part of that which the fitted Hessian misses
    by_root: Floats  # the part of eta's `by_modes` which comes from outside the cluster
    distance: Floats  # the parameters' step, in standard errors
    strain: Floats  # the largest step of a parameter, over its way to the boundary

    def take(self, which: Ints | Bools) -> "Movements":
        """Those of some changes."""
        return Movements(*(field[..., which] for field in self))

    @staticmethod
    def join(parts: Sequence["Movements"]) -> "Movements":
        """Those of all parts."""
        return Movements._make(map(np.hstack, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class LocalRefits:
    """All that the approximate refits of a fit share."""

    curvature: Curvature
    objective: LaplaceObjective  # at the optimum
    order: Ints  # the rows, sorted into their clusters
    places: Ints  # of each row in that order
    data: Rows
    clusters: Clusters
    around: Surroundings
    known: Sensitivity
    cubic: Floats | None
    """The criterion's third derivatives, as far as they come from the rows' own."""
    bends: Floats | None
    """The rows' second derivatives in the sides, if these need a second order too."""
    nodes: NodePulls | None
    predictors: int

    def __call__(self, rows: Ints, changed: Floats) -> Movements:
        """It is quickest with the rows in their `order`."""
        cluster, parameters = new_cluster(self.clusters), len(self.known.units)
        work, missing = new_adjoint(cluster, parameters), np.empty(parameters)
        out, vectors = np.empty((4, rows.size)), np.empty((2, rows.size, parameters))
        shared, places = (self.data, self.clusters, self.around, self.known), self.places[rows]
        _refit_rows(*shared, cluster, work, missing, places, changed, out, vectors)
        (by_modes, by_root, gain, bend), (pull, response) = out, vectors
        if self.nodes:
            pull += self.nodes(rows, changed, by_modes)

        gradients, gains = response[None], gain[None, None]
        if self.bends is not None:
            gradients = np.concatenate([gradients, self._side_gradients(places)])
            data = self.data.take(places)
            data = data._replace(y=changed, eta=data.eta + by_modes)
            gains = second_derivatives(data, self.known.sides.present) - self.bends[:, :, places]
            gains[0, 0] = gain
        step = -pull @ self.known.covariance
        first_order = np.einsum("aij,ij->ai", gradients, step)
        force = np.einsum("aij,ai->ij", gradients, np.einsum("abi,bi->ai", gains, first_order))
        for j, matrix in enumerate(() if self.cubic is None else self.cubic):
            force[:, j] += np.einsum("ij,ij->i", step @ matrix, step) / 2
        second_order = -np.einsum("aij,ij->ai", gradients, force @ self.known.covariance)
        second_order[0] -= bend * first_order[0] ** 2

        distance = np.sqrt(np.abs(np.einsum("ij,ij->i", step, pull)))
        strain = np.abs(np.vstack([(step * self.known.units).T, first_order[1:]])).max(axis=0)
        by_parameters = (first_order + second_order)[: self.predictors]
        by_modes = np.eye(self.predictors, 1) * by_modes
        parts = by_modes, by_parameters, second_order[: self.predictors], by_root
        return Movements(by_modes + by_parameters, *parts, distance, strain)

    def _side_gradients(self, places: Ints) -> Floats:
        """Those of each side of these sorted rows, in all the parameters."""
        sides, count = self.known.sides, len(self.known.units)
        gradients = np.zeros((2, places.size, count))
        for j, side in enumerate(sides.kinds.tolist(), count - sides.kinds.size):
            gradients[side, :, j] = sides.columns[j - count, places]
        return gradients


def prepare(fit: LaplaceFit) -> LocalRefits:
    """Find the clusters, and how their rows depend on each parameter."""
    objective, grouping = fit.objective(), Grouping(fit.random.blocks)
    revisit(fit.random.space, objective.criterion, fit.point)
    rows, U = objective.model.rows, objective.model.modes.U[grouping.slots]
    loadings = grouping.loadings(U, rows.w)
    depth = find_depths(grouping, loadings.g, rows)
    order, clusters = sort_into_clusters(grouping, loadings.g, depth)

    data = rows._replace(eta=objective.linear_predictor())
    derivatives = _derivatives(data)
    variance = objective.leverage_forms()[order] - (clusters.g**2).sum(axis=0)
    outside = _outside_clusters(grouping, loadings, objective.model, depth, derivatives)
    around = Surroundings._make([variance, *(part.take(order, 1) for part in outside)])
    data = data.take(order)
    curvature, known = _sensitivity(fit, objective, grouping, depth, order)
    places = np.empty_like(order)
    places[order] = np.arange(order.size)
    revisit(fit.random.space, objective.criterion, fit.point)
    sorted_rows = order, places, data, clusters, around, known
    sides = None if fit.problem.is_classical else known.sides
    bends = sides and second_derivatives(data, sides.present)
    second_order = cubic_form(data, known.slopes[:, ETA], sides), bends
    nodes = NodePulls.of(fit, objective.model) if fit.problem.nagq > 1 else None
    return LocalRefits(curvature, objective, *sorted_rows, *second_order, nodes, fit.predictors)


def _derivatives(data: Rows) -> Floats:
    """The second to fourth derivatives of minus each row's log-likelihood. Fills in the rows."""
    fill_rows(data)
    return np.array([data.w, data.dw, weight_bends(data)])


def _outside_clusters(
    grouping: Grouping, loadings: Loadings, model: Laplace, depth: Ints, derivatives: Floats
) -> list[Floats | Ints]:
    """The fields of `Surroundings` after the first, in the rows' own order."""
    U = model.modes.U[grouping.slots]
    is_outer = np.arange(len(U))[:, None] >= depth
    outer, g = np.flatnonzero(is_outer.any(axis=1)), loadings.g * is_outer
    levels = np.array([grouping.cells(grouping.terms[e]) for e in outer], np.int64)
    sums = [grouping.power_sums(g, outer, c, power) for power, c in enumerate(derivatives, 2)]
    if grouping.is_thinly_crossed:  # the loadings miss what a row's other levels absorb
        others = grouping.crossed_power_sums(model.modes.U, model.entries, derivatives)
        own = derivatives * (g**2).sum(axis=0) ** np.arange(2, 5)[:, None]
        sums = list(np.where(depth == 0, others + own, sums))
    x = (loadings.effects() * is_outer)[outer]
    return [levels.reshape(x.shape), U[outer], g[outer], x, derivatives, np.array(sums)]


def _sensitivity(
    fit: LaplaceFit, objective: LaplaceObjective, grouping: Grouping, depth: Ints, order: Ints
) -> tuple[Curvature, Sensitivity]:
    """Differentiate the criterion and the rows together. The objective starts at the optimum."""
    blocks, model, deepest = fit.random.blocks, objective.model, depth.max()
    determinant = objective.determinant_slope()[order]

    def quantities(rotation: Floats) -> Floats:
        """The loadings are taken in the optimum's axes, so that they change smoothly."""
        turned = [np.empty((0, depth.size))]
        for t in dict.fromkeys(grouping.terms[:deepest]):
            k = blocks.dimension[t]
            turned.append(rotation[t, :k, :k] @ model.modes.U[blocks.slot[t] : blocks.slot[t + 1]])
        g = inner_loadings(grouping.loadings(np.vstack(turned), model.rows.w).g, depth)
        variance = objective.leverage_forms() - (g**2).sum(axis=0)
        own = objective.linear_predictor(), variance, objective.determinant_slope()
        return np.vstack([*own, g]).take(order, 1)

    count = len(blocks.coordinates) + fit.point.free.size
    shape = count, LOADINGS + deepest, depth.size
    what = f"the local df of {count:,} parameters and {depth.size:,} rows"
    require_memory(8.0 * math.prod(shape), what, "use method='bootstrap', or fewer fixed effects")
    slopes = np.zeros(shape)
    curvature = measure_curvature(fit.problem, objective, fit.point, (quantities, slopes))
    covariance = curvature.covariance()
    if covariance is None:  # as under separation; the checks then show what this is worth
        covariance = 2 * np.linalg.pinv(np.nan_to_num(curvature.model.hessian), hermitian=True)
    room, units = room_of(fit.random.space, fit.point), np.zeros(count)
    np.divide(1, room, out=units[: room.size], where=room > 0)
    units[count - fit.problem.dispersions :] = 1  # as one over a size, which may reach zero
    sides = model.sides._replace(columns=model.sides.columns.take(order, 1))
    return curvature, Sensitivity(slopes, determinant, covariance, units, sides)


@kernel
def _refit_rows(
    data: Rows,
    clusters: Clusters,
    around: Surroundings,
    known: Sensitivity,
    cluster: Cluster,
    work: Adjoint,
    missing: Floats,
    rows: Ints,
    changed: Floats,
    out: Floats,
    vectors: Floats,
) -> None:
    """The pull of each change is its cluster's, and to first order that of the other rows."""
    unseen = 0.0
    for k in range(rows.size):
        i, first = rows[k], clusters.first[rows[k]]
        if k == 0 or i != rows[k - 1]:
            enter(cluster, clusters, around, i)
            unseen = _beyond_cluster(data, known, cluster, work, i, i - first, missing)
        moved = settle(cluster, data, first, i - first, changed[k], 0.0)
        differentiate(work, cluster, data, known, i, i - first, changed[k])
        force, gain, delta = (
            cluster.tau[i - first],
            cluster.gain[i - first],
            cluster.delta[i - first],
        )
        for j in range(missing.size):
            by_force = delta * data.dw[i] * known.slopes[j, ETA, i] - gain * work.response[j]
            work.pull[j] += force * missing[j] + unseen * by_force
        for side in known.sides.present:
            by_side = work.by_side[side, :, i - first]
            add_along(known.sides, side, i, unseen * (by_side[1] + delta * by_side[2]), work.pull)
        assign(vectors[0, k], 1.0, work.pull)
        assign(vectors[1, k], 1.0, work.response)
        root = clusters.depth[i]
        out[0, k], out[1, k] = moved, cluster.tree.G[root, i - first] * cluster.x[root, 0]
        out[2, k], out[3, k] = gain, work.h[i - first] * cluster.dw[i - first] / 2


@routine
def _beyond_cluster(
    data: Rows, known: Sensitivity, cluster: Cluster, work: Adjoint, i: int, own: int, out: Floats
) -> float:
    """What a unit push on row i does to half the log-determinant, that its cluster does not show.

    Also fills what the cluster's pull lacks. The whole pull is the gradient of (U a)_i / 2 - eta_i.
    """
    push = _NUDGE * math.sqrt(1 / (data.unit * data.unit) + abs(data.w[i]))
    settle(cluster, data, i - own, own, data.y[i], push)
    differentiate(work, cluster, data, known, i, own, data.y[i])
    for j in range(out.size):
        whole = known.slopes[j, DETERMINANT, i] / 2 - known.slopes[j, ETA, i]
        out[j] = whole - work.pull[j] / push
    seen = 0.0
    for j in range(cluster.tree.shape[1]):
        seen += work.h[j] * cluster.dw[j] * cluster.delta[j]
    return float(known.determinant[i] - seen / push) / 2
