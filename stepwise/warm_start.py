"""Fitting a candidate from the estimates of the model that it is one move away from."""

import numpy as np

from lmm.design.matrices.terms import RandomTerm
from lmm.engine.optimise.point import Point, spherical_point
from lmm.engine.problem import Fit, Problem
from lmm.gaussian.problem import LinearProblem
from lmm.runtime.arrays import Floats

# On the whitened scale: the variance that a new effect starts from, and the least that any does.
# A start beside the boundary would be drawn to a local optimum on it.
_NEW_VARIANCE = 0.5
_LEAST_VARIANCE = 0.05

# A variance that rests on fewer levels than this, as a smooth's does, can have rival optima.
_MANY_LEVELS = 20


def solve_from(parent: Fit, problem: Problem) -> Fit:
    """The same as a fresh fit, for a problem on the parent's rows.

    Where a criterion has several optima, the start decides between them. That happens at the
    boundary and when a variance is weakly determined, and with side formulas, so there the
    start is that of a fresh fit.
    """
    terms = problem.design.terms
    determined = terms and all(len(term.levels) >= _MANY_LEVELS for term in terms)
    has_sides = problem.design.side.formulas or parent.parts
    if determined and not (parent.failure or parent.singular or has_sides):
        fit = problem.solve(starting_point(parent, problem), native=True)
        if not (fit.failure or fit.singular):
            return fit
    return problem.solve(native=True)


def starting_point(parent: Fit, problem: Problem) -> Point:
    """The parent's estimates, on the whitened scale of another problem."""
    point = spherical_point(problem.random.blocks.dimension, 1.0, _fixed_effects(parent, problem))
    known = list(zip(parent.design.terms, parent.roots(), strict=True))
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


def _fixed_effects(parent: Fit, problem: Problem) -> Floats:
    """Regress the parent's linear predictor on the whitened columns, unless they are profiled.

    A dispersion stays as it is.
    """
    if isinstance(problem, LinearProblem):
        return np.empty(0)
    beta = problem.regress((parent.eta - problem.design.offset) * (problem.observed.weights > 0))
    return np.append(beta, parent.point.free[parent.beta.size :])
