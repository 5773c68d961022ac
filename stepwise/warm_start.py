"""Fitting a candidate from the estimates of the model that it is one move away from."""

import numpy as np

from lmm import MixedModel
from lmm.arrays import Floats
from lmm.design.terms import RandomTerm
from lmm.linear import LinearProblem
from lmm.optimise.point import Point, spherical_point
from lmm.problem import Optimum, Problem

# On the whitened scale: the variance that a new effect starts from, and the least that any does.
# A start beside the boundary would be drawn to a local optimum on it.
_NEW_VARIANCE = 0.5
_LEAST_VARIANCE = 0.05

# A variance that rests on fewer levels than this, as a smooth's does, can have rival optima.
_MANY_LEVELS = 20


def solve_from(parent: MixedModel, problem: Problem) -> Optimum:
    """The optimum that a fresh fit finds, for a problem on the parent's rows.

    Where a criterion has several optima, the start decides between them. That happens at the
    boundary and when a variance is weakly determined, so there the start is that of a fresh fit.
    """
    terms = problem.design.terms
    determined = terms and all(len(term.levels) >= _MANY_LEVELS for term in terms)
    if determined and parent.converged and not parent.singular:
        optimum = problem.solve(starting_point(parent, problem), native=True)
        if not optimum.failure and not problem.is_singular(optimum):
            return optimum
    return problem.solve(native=True)


def starting_point(parent: MixedModel, problem: Problem) -> Point:
    """The parent's estimates, on the whitened scale of another problem."""
    point = spherical_point(problem.random.blocks.dimension, 1.0, _fixed_effects(parent, problem))
    roots = parent._problem.random.roots(parent._optimum.point)
    known = list(zip(parent._problem.design.terms, roots, strict=True))
    pairs = zip(problem.design.terms, problem.random.transforms, strict=True)
    for t, (term, transform) in enumerate(pairs):
        covariance, k = _covariance(term, transform, known), len(transform)
        if k == 1:
            point.variance[t, 0] = max(covariance[0, 0] / transform[0, 0] ** 2, _LEAST_VARIANCE)
        else:
            inverse = np.linalg.inv(transform)
            variance, basis = np.linalg.eigh(inverse @ covariance @ inverse.T)
            point.variance[t, :k] = np.maximum(variance[::-1], _LEAST_VARIANCE)
            point.basis[t, :k, :k] = basis[:, ::-1]
    return point


def _covariance(
    term: RandomTerm, transform: Floats, known: list[tuple[RandomTerm, Floats]]
) -> Floats:
    """The parent's relative covariance for the effects that it has, and a guess for the rest."""
    covariance = np.diag(_NEW_VARIANCE * transform.diagonal() ** 2)
    for other, root in known:
        if other.group == term.group and not other.isotropic:
            shared = np.flatnonzero([name in other.names for name in term.names])
            rows = root[[other.names.index(term.names[a]) for a in shared]]
            covariance[shared[:, None], shared] = rows @ rows.T
    return covariance


def _fixed_effects(parent: MixedModel, problem: Problem) -> Floats:
    """Regress the parent's linear predictor on the whitened columns, unless they are profiled.

    A dispersion stays as it is.
    """
    if isinstance(problem, LinearProblem):
        return np.empty(0)
    eta = (parent._optimum.eta - problem.design.offset) * (problem.observed.weights > 0)
    beta: Floats = problem.fixed.rows @ eta / eta.size
    return np.append(beta, parent._optimum.point.free[parent._optimum.beta.size :])
