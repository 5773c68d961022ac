"""A singular fit as a model of its own: the same fit, without its spare parameters.

Near its optimum a covariance matrix keeps its rank when the response moves, but its axes can turn.
So the smaller model has the effects towards which they can turn, and a limit on their rank. A
structured term has the effects that vary, and holds a correlation that has reached its limit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmm.design import Design
from lmm.design.narrowing.effects import combine_effects, hold_correlation, keep_effects
from lmm.engine.optimise.point import spherical_point
from lmm.engine.optimise.shapes import deviations_of, nearest_shape, on_boundary, with_shapes
from lmm.engine.problem import Fit
from lmm.engine.ridges.directions import VANISHING, leading_effects
from lmm.runtime.arrays import Floats, Ints


class _Span(NamedTuple):
    """The effects that a term needs, as combinations of those that it has."""

    combinations: Floats  # a column for each
    leading: Ints  # the rows in which these form the identity

    @property
    def is_named(self) -> bool:
        """Whether it is simply some of the term's own effects."""
        return bool(np.count_nonzero(self.combinations) == self.leading.size)


def without_zeros(fit: Fit) -> Fit:
    """The same fit without the effects whose variance is zero."""
    while fit.singular:
        design, kept = fit.design, [_named_effects(fit, t) for t in range(len(fit.design.terms))]
        if all(rows.size == len(root) for rows, root in zip(kept, _roots(fit), strict=True)):
            break
        masks = [
            [rows.size > 0 if term.isotropic else a in rows for a in range(len(term.names))]
            for term, rows in zip(design.terms, kept, strict=True)
        ]
        roots = [root[rows] for root, rows in zip(_roots(fit), kept, strict=True)]
        fit = _carried(fit, keep_effects(design, masks), [r for r in roots if len(r)])
    return fit


def at_rank(fit: Fit) -> Fit:
    """A fit without zero variances, with each matrix limited to the rank that it has."""
    if not fit.singular:
        return fit
    design, roots = fit.design, _roots(fit)
    for t in np.flatnonzero(on_boundary(fit.random.space, fit.point)).tolist():
        if design.terms[t].covariance:
            design, roots[t] = _on_its_face(fit, design, t, roots[t])
            continue
        span = _span(fit, t)
        design = combine_effects(design, t, span.combinations, roots[t].shape[1])
        roots[t] = roots[t][span.leading]
    return at_rank(without_zeros(_carried(fit, design, roots)))


def _on_its_face(fit: Fit, design: Design, t: int, root: Floats) -> tuple[Design, Floats]:
    """The design in which a structured term has no parameter at a limit, and the term's root."""
    space, shape = fit.random.space, fit.point.shape[t]
    if shape[-1] in (space.structured.lowest[t], 1):
        design = hold_correlation(design, t, float(shape[-1]))
    varying = deviations_of(space, t, shape) > 0
    masks = [[True] * len(term.names) for term in design.terms]
    masks[t] = varying.tolist()
    return keep_effects(design, masks), root[varying]


def _roots(fit: Fit) -> list[Floats]:
    """A root of each covariance matrix, with as many columns as it has rank."""
    return [root[:, :rank] for root, rank in zip(fit.roots(), fit.point.ranks, strict=True)]


def _named_effects(fit: Fit, t: int) -> Ints:
    """The effects of a term, less those that can leave by name."""
    problem, rank = fit.problem, fit.point.ranks[t]
    transform = problem.random.transforms[t]
    everything = np.arange(len(transform))
    if not rank:
        return everything[:0]
    is_full = rank == problem.random.space.ranks[t] or fit.design.terms[t].covariance
    if is_full or not len(problem.ridges.directions):
        return everything
    emptied = leading_effects(transform, problem.ridges.absorbed(t, len(transform)))
    if emptied.size:
        return np.delete(everything, emptied)
    span = _span(fit, t)
    return span.leading if span.is_named else everything


def _span(fit: Fit, t: int) -> _Span:
    """All of a term's effects, but for empty axes whose covariances the design cannot see.

    Such an axis is a variance of zero in another coding, as that of arm b is in `(arm | g)`.
    """
    transform, point = fit.random.transforms[t], fit.point
    k, rank = len(transform), point.ranks[t]
    idle = fit.problem.ridges.idle(t, point.basis[t, :k, rank:k], point.basis[t, :k, :rank])
    if not idle.size:
        return _Span(np.eye(k), np.arange(k))
    axes = np.linalg.qr(idle, mode="complete")[0][:, idle.shape[1] :]
    leading = leading_effects(transform, axes)
    exact = transform @ axes @ np.linalg.inv(transform[leading] @ axes)
    return _Span(np.column_stack([_shortest(column, transform) for column in exact.T]), leading)


def _shortest(weights: Floats, transform: Floats) -> Floats:
    """The weights of a combination of effects, with as few digits as give the same column."""
    columns = np.linalg.inv(transform)
    error = VANISHING * np.linalg.norm(columns @ weights)
    needed = np.abs(weights) * np.linalg.norm(columns, axis=0) > error / weights.size / 2
    for digits in range(15):
        short = np.array([float(f"{w:.{digits}e}") for w in weights * needed])
        if np.linalg.norm(columns @ (short - weights)) < error:
            break
    return short


def _carried(fit: Fit, design: Design, roots: Sequence[Floats]) -> Fit:
    """The fit on a smaller design, whose terms have these roots. Its optimum is verified there."""
    problem, free = fit.problem.with_design(design), fit.point.free.copy()
    if problem.searches_beta:
        # A smooth's reduction can change the columns of X, though not their span.
        free[: fit.beta.size] = problem.regress(fit.problem.fixed.times(fit.beta))
    point, shapes = spherical_point(problem.random.blocks.dimension, 0.0, free), {}
    for t, (root, transform) in enumerate(zip(roots, problem.random.transforms, strict=True)):
        k, whitened = len(root), np.linalg.solve(transform, root)
        point.basis[t, :k, :k], deviations, _ = np.linalg.svd(whitened)
        point.variance[t, : deviations.size] = deviations**2
        if design.terms[t].covariance:
            shapes[t] = nearest_shape(problem.random.space, t, whitened @ whitened.T)
    point = with_shapes(problem.random.space, point, shapes)
    with problem.random.symbolic.blas_threads():
        return problem.solve(point, effort="local")
