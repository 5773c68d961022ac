"""A singular fit as a model of its own: the same fit, without its spare parameters.

Near its optimum a covariance matrix keeps its rank when the response moves, but its axes can turn.
So the smaller model has the effects towards which they can turn, and a limit on their rank.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmm import MixedModel
from lmm.arrays import Floats, Ints
from lmm.design import Design
from lmm.optimise.point import spherical_point
from lmm.ridges.directions import VANISHING, leading_effects


class _Span(NamedTuple):
    """The effects that a term needs, as combinations of those that it has."""

    combinations: Floats  # a column for each
    leading: Ints  # the rows in which these form the identity

    @property
    def is_named(self) -> bool:
        """Whether it is simply some of the term's own effects."""
        return bool(np.count_nonzero(self.combinations) == self.leading.size)


def without_zeros(model: MixedModel) -> MixedModel:
    """The same fit without the effects whose variance is zero."""
    while model.singular:
        design, kept = model._problem.design, [_named_effects(model, t) for t in _terms(model)]
        if all(rows.size == len(root) for rows, root in zip(kept, _roots(model), strict=True)):
            break
        masks = [
            [rows.size > 0 if term.isotropic else a in rows for a in range(len(term.names))]
            for term, rows in zip(design.terms, kept, strict=True)
        ]
        roots = [root[rows] for root, rows in zip(_roots(model), kept, strict=True)]
        model = _carried(model, design.keep_effects(masks), [r for r in roots if len(r)])
    return model


def at_rank(model: MixedModel) -> MixedModel:
    """A fit without zero variances, with each matrix limited to the rank that it has."""
    if not model.singular:
        return model
    design, roots = model._problem.design, _roots(model)
    for t in np.flatnonzero(
        model._optimum.point.ranks < model._problem.random.space.ranks
    ).tolist():
        span = _span(model, t)
        design = design.narrow(t, span.combinations, roots[t].shape[1])
        roots[t] = roots[t][span.leading]
    return at_rank(without_zeros(_carried(model, design, roots)))


def _terms(model: MixedModel) -> range:
    return range(len(model._problem.design.terms))


def _roots(model: MixedModel) -> list[Floats]:
    """A root of each covariance matrix, with as many columns as it has rank."""
    point = model._optimum.point
    pairs = zip(model._problem.random.roots(point), point.ranks, strict=True)
    return [root[:, :rank] for root, rank in pairs]


def _named_effects(model: MixedModel, t: int) -> Ints:
    """The effects of a term, less those that can leave by name."""
    problem, rank = model._problem, model._optimum.point.ranks[t]
    transform = problem.random.transforms[t]
    everything = np.arange(len(transform))
    if not rank:
        return everything[:0]
    if rank == problem.random.space.ranks[t] or not len(problem.ridges.directions):
        return everything
    emptied = leading_effects(transform, problem.ridges.absorbed(t, len(transform)))
    if emptied.size:
        return np.delete(everything, emptied)
    span = _span(model, t)
    return span.leading if span.is_named else everything


def _span(model: MixedModel, t: int) -> _Span:
    """All of a term's effects, but for empty axes whose covariances the design cannot see.

    Such an axis is a variance of zero in another coding, as that of arm b is in `(arm | g)`.
    """
    transform, point = model._problem.random.transforms[t], model._optimum.point
    k, rank = len(transform), point.ranks[t]
    idle = model._problem.ridges.idle(t, point.basis[t, :k, rank:k], point.basis[t, :k, :rank])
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


def _carried(model: MixedModel, design: Design, roots: Sequence[Floats]) -> MixedModel:
    """The fit on a smaller design, whose terms have these roots. Its optimum is verified there."""
    old, optimum = model._problem, model._optimum
    problem, free = old.with_design(design), optimum.point.free.copy()
    if free.size:  # a smooth's reduction can change the columns of X, though not their span
        fixed_part = optimum.beta @ old.fixed.rows * (design.weights > 0)
        free[: optimum.beta.size] = problem.fixed.rows @ fixed_part / fixed_part.size
    point = spherical_point(problem.random.blocks.dimension, 0.0, free)
    for t, (root, transform) in enumerate(zip(roots, problem.random.transforms, strict=True)):
        k = len(root)
        point.basis[t, :k, :k], deviations, _ = np.linalg.svd(np.linalg.solve(transform, root))
        point.variance[t, : deviations.size] = deviations**2
    with problem.random.symbolic.blas_threads():
        return MixedModel(problem, problem.solve(point, effort="local"))
