"""Whether the design, and then the fit, determine the parameters of the residuals.

Unlike a ridge among the random terms, one that involves the residuals changes what the random
effects predict, and with it the cAIC. So it is an error.
"""

from collections.abc import Callable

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
from lmm.runtime.arrays import Floats

# Of a direction's own square. A Gram matrix by subtraction keeps about 13 digits.
_DEPENDENT = 1e-10

# One response leaves few digits by chance, or has too few rows for many parameters.
_RESPONSES, _SEED = 4, 0x2545F4914F6CDD1D

# Rows that keep less than this share of their residual df are on the way to none.
_NO_RESIDUAL_DF = 1e-4

# A correlation matrix whose inverse has a diagonal beyond the first bound is suspect. It is on its
# way to a singular one if a whole step changes the criterion by less than the second, or if the
# slope there still promises more than that.
_INFLATED, _LEVEL = 1e3, 1e-3


def require_identified(
    design: Design,
    random: Structure,
    residuals: Residuals,
    objective_of: Callable[[Floats], ResidualObjective],
) -> None:
    """Refuse a model whose matrices V_j are dependent at a typical point, once X is taken out."""
    rng, m = np.random.default_rng(_SEED), len(random.space.coordinates)
    gram, squares = np.zeros((m + residuals.size + 1,) * 2), np.zeros(m + residuals.size + 1)
    kept = np.flatnonzero(np.append(~random.space.barred, np.ones(residuals.size + 1)))
    point = _typical_point(random, residuals, rng)
    for _ in range(_RESPONSES):
        objective = objective_of(rng.standard_normal(design.weights.size))
        if np.isnan(objective.criterion(point, empty_score(m, residuals.size), False, 0.0)[0]):
            return  # the search reports this
        one, own, _ = objective.gram(point)
        gram, squares = gram + one, squares + own
        units = np.sqrt(squares[kept]) + np.finfo(float).tiny ** 0.5
        scaled = gram[np.ix_(kept, kept)] / np.outer(units, units)
        values, changes = _beyond_the_rest(scaled, residuals.size + 1)
        if values[0] > _DEPENDENT:
            return
    moved = kept[(np.abs(changes[values <= _DEPENDENT]) > 1e-3).any(axis=0)]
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
    if objective.R.C.inverse.max() > _INFLATED:
        H, inside = objective.information(point), room_of(random.space, point) > 0
        units = np.sqrt(np.abs(H.diagonal())) + np.finfo(float).tiny ** 0.5
        units[inside.size :] = 1 / residuals.reach(point.free)
        free = np.append(inside, np.ones(residuals.size, bool))
        scaled = (H / np.outer(units, units))[np.ix_(free, free)]
        objective.criterion(point, score := empty_score(inside.size, residuals.size), True, 0.0)
        sloping = (score.gradient**2 / score.information.diagonal())[inside.size :].max() > _LEVEL
        if sloping or not (
            end.converged and _beyond_the_rest(scaled, residuals.size)[0][0] > _LEVEL
        ):
            return (
                "the residuals' correlation matrix tends to a singular one, as when a series is a "
                "random walk, the groups are too few, or random effects can stand in for part of "
                "it; add a trend, or simplify the model"
            )
    return residuals.law.fault(residuals.split(point.free)[0])
