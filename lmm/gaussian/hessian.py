"""The exact Hessian of the profiled criterion in the covariances, without any n by n matrix.

Take W_j = U E_j U', with U = Z Lambda: any linear parametrisation of the covariances serves.
A structured term is not linear in its coordinates, and adds its bend.
With M the random-effects block of the inverse mixed-model matrix, and N = I - M,

    U'e = u        U'AU = N        U'A A U = N M

so every product with A is one with M, a penalised solve on vectors of length q.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmm.engine.optimise.point import FLOOR, Point
from lmm.engine.optimise.shapes import bends_of, room_of
from lmm.engine.random.blocks import Blocks
from lmm.engine.random.products import scale_effects, transposed_product
from lmm.errors import ConvergenceError
from lmm.gaussian.equations import Equations
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.traces import ever_better_traces, inverse_root, perturbed, shape_blocks
from lmm.runtime.arrays import Bools, Floats

# T is a difference of terms that are larger by the inverse square of this share: the part of an
# effect that its data determine. Below it the variance is raised to it, for the Hessian alone,
# which keeps both that change and the rounding error near 1e-5 of the correction.
_RESOLVED = 1e-5

# An empty axis enters T only beside an occupied one, so this share can be enough for it.
_EMPTY = 1e-8

# Relative to their own, combinations of parameters with less curvature than this are nearly ridges,
# and are left out like them. Beyond the second bound, a negative curvature is not rounding.
_FLAT = 1e-9
_INDEFINITE = 1e-6

# Probes are added until they leave this relative error in B, or there are no more.
_PROBED = 0.004


class Hessian(NamedTuple):
    """B, the size of each parameter's own curvature, and the parameters that may move."""

    matrix: Floats
    units: Floats
    free: Bools

    def solve(self, right: Floats) -> Floats:
        """B^-1 right on the face, and zero off it."""
        if self.free.tolist() == [True] and self.matrix[0, 0] > _FLAT * self.units[0] ** 2:
            return np.asarray(right / self.matrix[0, 0])
        free, out = self.free, np.zeros_like(right)
        units = self.units[free, None]
        values, vectors = np.linalg.eigh(self.matrix[free][:, free] / units / units.T)
        if not (values > -_INDEFINITE).all():
            raise ConvergenceError("the criterion's Hessian shows that this is not a minimum")
        vectors = vectors[:, values > _FLAT] / units
        out[free] = (vectors / values[values > _FLAT]) @ (vectors.T @ right[free])
        return out


class ProfileCurvature(NamedTuple):
    """B, which is t / (2 nu) times the Hessian, and its ingredients. Rows run over j."""

    B: Hessian
    t: float
    s: Floats
    u: Floats
    MEu: Floats
    NEu: Floats
    equations: Equations
    scatter: Floats  # how far B is from its mean in each independent estimate


def profile_curvature(fit: LinearFit, equations: Equations) -> ProfileCurvature:
    """The curvature at an optimum, whose equations are given, for y in units of sigma."""
    point, equations, u = resolved(fit, equations)
    F, t = equations.F, float(fit.problem.nu)
    Eu = perturbed(equations, u)
    MEu = equations.solve(Eu) + (Eu @ F.T) @ F
    NEu, s = Eu - MEu, Eu @ u
    quadratic, space = Eu @ NEu.T, fit.random.space
    term, a, b = space.entries.T
    shares, levels = _by_axis(equations, equations.shrinkage()), _levels(equations)
    typical = shares[term, a] * shares[term, b] * levels[term] / 2
    free = fit.point.variance[term, b] > 0
    for own in space.structured.terms:
        E, some = shape_blocks(equations, own), shares[own, : space.structured.order[own]]
        typical = np.append(typical, E**2 @ some @ some * levels[own] / 2)
        room = room_of(space, fit.point)[space.of_term(own)]
        free = np.append(free, (room > 0) & E.any(axis=(1, 2)))
    is_flat = fit.point.variance[term, a].all() and not space.structured.terms

    for traces in ever_better_traces(equations, fit.problem.reml):
        T = traces.sum(axis=0) / (2 * len(traces))
        B, scatter = quadratic - T - np.outer(s, s) / (2 * t), T - traces / 2
        units = np.sqrt(np.maximum(np.abs(quadratic.diagonal()) + np.abs(T.diagonal()), typical))
        hessian = Hessian(B, units, free)
        if len(fit.problem.ridges.directions) or not is_flat:
            hessian = _on_face(fit, point, equations, u, hessian)
        if len(scatter) > 1 and _is_sharp(hessian, scatter):
            break
    return ProfileCurvature(hessian, t, s, u, MEu, NEu, equations, scatter)


def _is_sharp(hessian: Hessian, scatter: Floats) -> bool:
    """Whether the mean of estimates with this scatter will do."""
    try:
        relative = np.array([hessian.solve(change) for change in scatter])
    except ConvergenceError:
        return False
    return bool(np.einsum("rjk,rkj->", relative, relative) < (_PROBED * len(scatter)) ** 2)


def resolved(
    fit: LinearFit, equations: Equations, *, off_face: bool = False
) -> tuple[Point, Equations, Floats]:
    """The point, its equations and u / sigma, with variances too small to differentiate raised.

    With `off_face`, that holds for derivatives in the empty axes' own variances too.
    """
    blocks, u, point = fit.random.blocks, fit.u / fit.dispersion, fit.point
    shares, occupied = _by_axis(equations, equations.shrinkage()), point.variance > 0
    weakest = np.maximum(shares.min(axis=1, where=occupied, initial=1.0), _RESOLVED)[:, None]
    least = np.where(occupied | off_face, _RESOLVED, np.maximum(_RESOLVED**2 / weakest, _EMPTY))
    raised = np.divide(least, shares, out=np.ones_like(least), where=shares > 0)
    if raised.max() > 1:
        raised = np.maximum(raised, 1)
        point = point._replace(variance=np.maximum(point.variance, FLOOR**2) * raised)
        equations = Equations(fit.random, fit.problem.products, point)
        on_empty = _from_residuals(fit, equations)
        u = np.where(_each(blocks, occupied), u * _each(blocks, np.sqrt(raised)), on_empty)
    return point, equations, u


def _from_residuals(fit: LinearFit, equations: Equations) -> Floats:
    """U'e / sigma. On an empty axis the optimum's own u is too small to hold this."""
    (y, w), random = fit.observed, fit.random
    Zte, u = np.empty((2, random.size))
    transposed_product(random.blocks, random.values, w * (y - fit.eta), Zte)
    scale_effects(random.blocks, equations.root, Zte, u)
    return np.asarray(u / fit.dispersion)


def _each(blocks: Blocks, by_axis: NDArray[Any]) -> NDArray[Any]:
    """A value for each axis of each term, repeated for every level."""
    pieces = zip(by_axis, blocks.dimension, np.diff(blocks.start), strict=True)
    return np.concatenate([np.tile(values[:k], size // k) for values, k, size in pieces])


def _on_face(
    fit: LinearFit, raised: Point, equations: Equations, u: Floats, hessian: Hessian
) -> Hessian:
    """Add the bend of the face, and leave out the ridges.

    A matrix keeps its rank, but its occupied axes may turn towards the empty ones. A covariance x
    with an empty axis brings that axis the variance x^2, where the gradient N - u u' is not zero.
    """
    (B, units, free), random, ridges = hessian, fit.random, fit.problem.ridges
    (term, a, _), bend = random.space.entries.T, np.zeros(free.size)
    entries, free = slice(term.size), free.copy()
    expected = equations.effective_parameters() if fit.problem.reml else equations.shrinkage()
    gradient = _by_axis(equations, expected - u**2) * _levels(equations)[:, None]
    turning = np.where(free[entries] & (fit.point.variance[term, a] == 0), gradient[term, a], 0.0)
    bend[entries] = np.where(a < random.space.ranks[term], np.maximum(turning, 0.0), turning)
    free[entries] &= ~ridges.absorbed_axes(random, fit.point)[term, a]  # turning there moves vcov

    scale = random.space.lengths(raised)
    stiffness = ridges.stiffness(random, fit.point, ~free, bend / scale**2, units / scale)
    B = B + np.diag(bend) + stiffness * np.outer(scale, scale)
    for t in random.space.structured.terms:
        own, bends = random.space.of_term(t), _shape_bends(fit, equations, u, t)
        B[np.ix_(own, own)] += bends
        bend[own] = np.abs(bends.diagonal())
    return Hessian(B, np.sqrt(units**2 + np.abs(bend)), free)


def _shape_bends(fit: LinearFit, equations: Equations, u: Floats, t: int) -> Floats:
    """Half the gradient in a structured matrix, times that matrix's second derivatives."""
    blocks, inverse = fit.random.blocks, inverse_root(equations, t)
    vectors = np.vstack([u, equations.F]) if fit.problem.reml else u[None]
    rows = vectors[:, blocks.start[t] : blocks.start[t + 1]].reshape(-1, len(inverse))
    gradient = inverse.T @ (equations.summed_shrinkage(t) - rows.T @ rows) @ inverse
    return bends_of(fit.random.space, t, fit.point.shape[t], gradient) / 2


def _by_axis(equations: Equations, x: Floats) -> Floats:
    """The mean over each term's levels of a value for every effect, padded like the variances."""
    blocks, means = equations.random.blocks, np.zeros(equations.root.shape[:2])
    for t, k in enumerate(blocks.dimension):
        own = x[blocks.start[t] : blocks.start[t + 1]].reshape(-1, k)
        means[t, :k] = own.sum(axis=0) / len(own)
    return means


def _levels(equations: Equations) -> Floats:
    blocks = equations.random.blocks
    return np.asarray(np.diff(blocks.start) / blocks.dimension)
