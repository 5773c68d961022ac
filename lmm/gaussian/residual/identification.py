"""Whether the design, and then the fit, determine the parameters of the residuals.

Unlike a ridge among the random terms, one that involves the residuals changes what the random
effects predict, and with it the cAIC. So it is an error.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from lmm.design import Design
from lmm.design.data.labels import listing
from lmm.engine.optimise.minimum import Minimum
from lmm.engine.optimise.point import Point, spherical_point
from lmm.engine.optimise.score import empty_score
from lmm.engine.optimise.shapes import as_start, room_of
from lmm.engine.random.structure import Structure
from lmm.errors import DataError
from lmm.gaussian.residual.covariance import Residuals
from lmm.gaussian.residual.criterion import ResidualObjective
from lmm.runtime.arrays import Floats, Ints

# Of a direction's own square. A Gram matrix by subtraction keeps about 13 digits.
_DEPENDENT = 1e-10

# A smaller part of a unit vector is not worth naming.
_INVOLVED = 1e-3

# One response leaves few digits by chance, or has too few rows for many parameters.
_RESPONSES, _SEED = 4, 0x2545F4914F6CDD1D

# Rows that keep less than this share of their residual df are on the way to none.
_NO_RESIDUAL_DF = 1e-4

# A correlation matrix whose inverse has a diagonal beyond the first bound is suspect. It is on its
# way to a singular one if a whole step changes the criterion by less than the second, or if the
# slope there still promises more than that.
_INFLATED, _LEVEL = 1e3, 1e-3

_Maker: TypeAlias = Callable[[Residuals, Floats], ResidualObjective]


def require_identified(
    design: Design, random: Structure, residuals: Residuals, objective_of: _Maker
) -> None:
    """Refuse a model whose matrices V_j are dependent at a typical point, once X is taken out.

    Unequal variances alone tell a correlation from a random term so weakly that the cAIC would be
    arbitrary. So the correlations must be identified with equal variances too.
    """
    m, rng = len(random.space.coordinates), np.random.default_rng(_SEED)
    point, everything = _typical_point(random, residuals, rng), np.arange(residuals.size + 1)
    moved = _dependence(random, residuals, objective_of, point, m + everything)
    own = m + everything[: len(residuals.law.names)]
    if not moved.size and m and own.size and (len(residuals.D) or residuals.known.any()):
        residuals.split(point.free)[1][:] = 0
        equal = replace(residuals, known=0 * residuals.known)
        moved = _dependence(random, equal, objective_of, point, own)
    if not moved.size:
        return
    terms = dict.fromkeys(
        design.terms[t].group for t in random.space.coordinates[moved[moved < m], 0]
    )
    names = [(*residuals.names, "sigma")[j - m] for j in moved[moved >= m]]
    what = f"with {design.side.formulas}, the residuals' {listing(names, 6)}"
    if terms:
        raise DataError(
            f"{what} cannot be told apart from the random effects of {listing([*terms])}, and the "
            "cAIC depends on which has the variance; drop that term, or simplify the residuals"
        )
    raise DataError(
        f"{what} cannot be estimated: too few rows or lags bear on them, once the fixed effects "
        "are taken out; simplify the residuals"
    )


def _dependence(
    random: Structure, residuals: Residuals, objective_of: _Maker, point: Point, suspects: Ints
) -> Ints:
    """The parameters in any dependence that involves the suspects. The last of all is sigma."""
    rng, barred, n = np.random.default_rng(_SEED), random.space.barred, len(random.values.T)
    others = np.append(~barred, np.ones(residuals.size + 1, bool))
    others[suspects] = False
    order = np.append(np.flatnonzero(others), suspects)
    gram, squares = np.zeros((order.size, order.size)), np.full(order.size, np.finfo(float).tiny)
    for _ in range(_RESPONSES):
        objective = objective_of(residuals, rng.standard_normal(n))
        score = empty_score(barred.size, residuals.size)
        if np.isnan(objective.criterion(point, score, False, 0.0)[0]):
            return order[:0]  # the search reports this
        projected, whole, _ = objective.gram(point)
        gram, squares = gram + projected[np.ix_(order, order)], squares + whole.diagonal()[order]
        units = np.sqrt(squares)
        values, changes = _beyond_the_rest(gram / units / units[:, None], suspects.size)
        if values[0] > _DEPENDENT:
            return order[:0]
    return np.sort(order[(np.abs(changes[values <= _DEPENDENT]) > _INVOLVED).any(axis=0)])


def _typical_point(random: Structure, residuals: Residuals, rng: np.random.Generator) -> Point:
    """Parameters with nothing special about them, such as a zero or two equal variances."""
    phi = np.append(residuals.law.starts()[0], np.zeros(len(residuals.D)))
    delta = residuals.split(phi)[1]
    delta[:] = rng.uniform(0.1, 0.3, delta.size) * residuals.split(residuals.reach(phi))[1]
    point = spherical_point(random.blocks.dimension, 0.0, phi)
    for t, (k, rank) in enumerate(zip(random.blocks.dimension, random.space.ranks, strict=True)):
        scales = rng.uniform(0.5, 1.5, k) / np.sqrt(k)
        variance, axes = np.linalg.eigh((1 + np.eye(k)) * np.outer(scales, scales))
        point.variance[t, :rank], point.basis[t, :k, :k] = variance[::-1][:rank], axes[:, ::-1]
    return as_start(random.space, point)


def _beyond_the_rest(gram: Floats, count: int) -> tuple[Floats, Floats]:
    """The eigenvalues of the last block, given the rest, and a row for each whole direction."""
    values, vectors = np.linalg.eigh(gram[:-count, :-count])
    inverse = (vectors / np.where(values > _DEPENDENT, values, np.inf)) @ vectors.T
    regression = inverse @ gram[:-count, -count:]
    values, vectors = np.linalg.eigh(gram[-count:, -count:] - gram[-count:, :-count] @ regression)
    return values, np.vstack([-regression @ vectors, vectors]).T


def runaway(
    random: Structure, residuals: Residuals, objective: ResidualObjective, end: Minimum
) -> str | None:
    """Why the end of a search, where the objective stands, is on the way to a singular R."""
    columns, point = np.vstack([residuals.D, np.ones(residuals.order.size)]), end.point
    left = (columns * (1 - objective.leverages())) @ columns.T / residuals.order.size
    if not np.linalg.eigvalsh(left)[0] > _NO_RESIDUAL_DF:
        which = " of some rows" * bool(len(residuals.D))
        return f"the residual variance{which} tends to zero, as the effects can fit them perfectly"
    if fault := residuals.law.fault(residuals.split(point.free)[0]):
        return fault
    if objective.R.C.inverse.max() > _INFLATED:
        H, inside = objective.information(point), room_of(random.space, point) > 0
        units = np.sqrt(np.abs(H.diagonal())) + np.finfo(float).tiny ** 0.5
        units[inside.size :] = 1 / residuals.reach(point.free)
        free = np.append(inside, np.ones(residuals.size, bool))
        scaled = (H / np.outer(units, units))[np.ix_(free, free)]
        objective.criterion(point, score := empty_score(inside.size, residuals.size), True, 0.0)
        sloping = (score.gradient**2 / score.information.diagonal())[inside.size :].max() > _LEVEL
        level = residuals.law.levels_off and _beyond_the_rest(scaled, residuals.size)[0][0] < _LEVEL
        if sloping or level or not end.converged:
            return (
                "the residuals' correlation matrix tends to a singular one, as when a series is a "
                "random walk, the groups are too few, or random effects can stand in for part of "
                "it; add a trend, or simplify the model"
            )
    return None
