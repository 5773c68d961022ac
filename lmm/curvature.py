"""The exact Hessian of the profiled criterion in the covariances, without any n by n matrix.

Take W_j = U E_j U', with U = Z Lambda: any linear parametrisation of the covariances serves.
With M the random-effects block of the inverse mixed-model matrix, and N = I - M,

    U'e = u        U'AU = N        U'A A U = N M

so every product with A is one with M, a penalised solve on vectors of length q.
"""

from typing import NamedTuple

import numpy as np

from lmm.arrays import Floats
from lmm.equations import Equations
from lmm.errors import ConvergenceError
from lmm.factor.curvature import inverse_traces
from lmm.linear import LinearProblem
from lmm.optimise.point import FLOOR
from lmm.problem import Optimum
from lmm.random.blocks import entries_of
from lmm.random.derivatives import perturb

# T is a difference of terms that are larger by the inverse square of this share: the part of an
# effect that its data determine. Below it the variance is raised to it, for the Hessian alone,
# which keeps both that change and the rounding error near 1e-5 of the correction.
_RESOLVED = 1e-5

# Combinations of parameters with less curvature than this, relative to their own, are flat.
_FLAT = 1e-9


class Hessian(NamedTuple):
    """B, and the size of each parameter's own curvature."""

    matrix: Floats
    units: Floats

    def solve(self, right: Floats) -> Floats:
        """B^-1 right. Flat directions do not move the fit, and are left out."""
        units = self.units[:, None]
        values, vectors = np.linalg.eigh(self.matrix / units / units.T)
        if not values[0] > -1e-6:
            raise ConvergenceError("the criterion's Hessian shows that this is not a minimum")
        vectors = vectors[:, values > _FLAT] / units
        return np.asarray((vectors / values[values > _FLAT]) @ (vectors.T @ right))


class ProfileCurvature(NamedTuple):
    """B, which is t / (2 nu) times the Hessian, and its ingredients. Rows run over j."""

    B: Hessian
    t: float
    s: Floats
    u: Floats
    MEu: Floats
    NEu: Floats


def profile_curvature(
    problem: LinearProblem, optimum: Optimum, equations: Equations
) -> ProfileCurvature:
    """The curvature at an interior optimum, whose equations are given, for y in units of sigma."""
    return curvature_at(problem, *resolved(problem, optimum, equations))


def resolved(
    problem: LinearProblem, optimum: Optimum, equations: Equations
) -> tuple[Equations, Floats]:
    """The equations and u / sigma, with any variance that is too small to differentiate raised."""
    blocks, u, point = problem.random.blocks, optimum.u / optimum.dispersion, optimum.point
    raised = np.ones_like(point.variance)
    for term, k in enumerate(blocks.dimension):
        axes = slice(blocks.start[term], blocks.start[term + 1])
        shares = equations.shrinkage()[axes].reshape(-1, k).mean(axis=0)
        raised[term, :k] = np.maximum(1, _RESOLVED / shares)
    if raised.max() > 1:
        point = point._replace(variance=np.maximum(point.variance, FLOOR**2) * raised)
        equations = Equations(problem.random, problem.products, point)
        pieces = zip(np.split(u, blocks.start[1:-1]), blocks.dimension, raised, strict=True)
        u = np.concatenate([(x.reshape(-1, k) * np.sqrt(by[:k])).ravel() for x, k, by in pieces])
    return equations, u


def curvature_at(problem: LinearProblem, equations: Equations, u: Floats) -> ProfileCurvature:
    """The curvature, from what `resolved` returns."""
    F, t = equations.F, float(problem.nu)
    Eu = perturbed(equations, u)
    MEu = np.array([equations.solve(x) for x in Eu]) + (Eu @ F.T) @ F
    NEu, s = Eu - MEu, Eu @ u
    quadratic, T = Eu @ NEu.T, _traces(equations, problem.reml) * t / (2 * problem.nu)
    B = quadratic - T - np.outer(s, s) / (2 * t)
    units = np.sqrt(np.abs(quadratic.diagonal()) + np.abs(T.diagonal()))
    return ProfileCurvature(Hessian(B, units), t, s, u, MEu, NEu)


def _traces(equations: Equations, reml: bool) -> Floats:
    """T_jk = tr(E_j N E_k N), where ML takes S for M, and REML takes S + F F'."""
    blocks, factor = equations.random.blocks, equations.factor
    entries = [entries_of(blocks, j) for j in range(len(blocks.coordinates))]
    T = inverse_traces(factor, entries) + _first_order_traces(equations)
    if reml and len(equations.F):
        FEF = []
        for f in equations.F:
            Ef = perturbed(equations, f)
            T -= 2 * Ef @ (Ef - np.array([equations.solve(x) for x in Ef])).T
            FEF.append(Ef @ equations.F.T)
        T += np.einsum("cjd,ckd->jk", FEF, FEF)
    return T


def _first_order_traces(equations: Equations) -> Floats:
    """tr(E_j E_k (I - 2S)), which is zero unless j and k belong to one term."""
    blocks, factor = equations.random.blocks, equations.factor
    term, a, b = blocks.coordinates.T
    k = blocks.dimension.max()
    E, summed = np.zeros((term.size, k, k)), np.zeros((blocks.dimension.size, k, k))
    for j in range(term.size):
        S = factor.S[factor.pattern.position[entries_of(blocks, j)]]
        E[j, a[j], b[j]] = E[j, b[j], a[j]] = 1
        summed[term[j]] += E[j] * ((a[j] == b[j]) - 2 * S).sum()
    return np.asarray(np.einsum("jab,kba->jk", E, E @ summed[term]) * (term[:, None] == term))


def perturbed(equations: Equations, x: Floats) -> Floats:
    """The rows E_j x."""
    blocks = equations.random.blocks
    out = np.empty((len(blocks.coordinates), x.size))
    for j, row in enumerate(out):
        perturb(blocks, j, x, row)
    return out
