"""The one point of a ridge that is reported.

A search stops anywhere on a ridge, and at its edge the fit looks singular without being so. The
point of greatest determinant has the highest rank of all, does not depend on the coding, and
makes effects that never meet independent. Effects that X absorbs, which have no bound, are zero.
"""

import numpy as np

from lmm.engine.optimise.point import Point
from lmm.engine.optimise.shapes import nearest_shape, with_shapes
from lmm.engine.random.structure import Structure
from lmm.engine.ridges.directions import VANISHING, Ridges
from lmm.runtime.arrays import Floats

# Relative to the largest variance on the ridge. The cushion gives singular matrices a determinant,
# and a variance that gains no more than a thousand times that is still zero.
_CUSHION = 1e-10
_GAINED = 1e3 * _CUSHION
_UNBOUNDED = 1e6

# Newton's method converges quadratically, so a step this short leaves an error of 1e-8.
_LAST_STEP = 1e-4
_MAX_STEPS = 100
_LENGTHS = 2.0 ** np.arange(-6, 40)


def centre(ridges: Ridges, random: Structure, point: Point) -> Point:
    """The centre of the ridge through a point, unless that breaks a limit on a rank."""
    ridges = ridges.at(random, point)
    involved = np.abs(ridges.directions).max(axis=(0, 2, 3), initial=0.0) > VANISHING
    scale = point.variance[involved].max(initial=0.0)
    if not scale > 0:
        return point
    roots = ridges.projections(random) @ point.root() / np.sqrt(scale)
    deviations = np.linalg.svd(roots, compute_uv=False)
    ranks = (deviations > VANISHING * np.sqrt(point.variance / scale)).sum(axis=1)
    ranks = np.minimum(ranks, point.ranks)
    matrices = roots @ roots.swapaxes(1, 2)
    if len(bounded := ridges.bounded(random)):
        matrices[involved] = _middle(matrices[involved], bounded[:, involved])

    centred, shapes = point.copy(), {}
    for t in np.flatnonzero(involved).tolist():
        if t in random.space.structured.terms:
            kept = matrices[t].max() > _GAINED
            shapes[t] = nearest_shape(random.space, t, scale * matrices[t] * kept)
            continue
        k = random.blocks.dimension[t]
        variances, axes = (x[..., ::-1] for x in np.linalg.eigh(matrices[t, :k, :k]))
        kept = (np.arange(k) < ranks[t]) & (variances > 0) | (variances > _GAINED)
        if kept.sum() > random.space.ranks[t]:
            return point
        centred.variance[t, :k], centred.basis[t, :k, :k] = scale * variances * kept, axes
    return with_shapes(random.space, centred, shapes)


def _middle(matrices: Floats, directions: Floats) -> Floats:
    """Where the determinant has no bound, X absorbs part of a structured term, which is emptied."""
    greatest = _greatest_determinant(matrices, directions)
    if greatest.max() < _UNBOUNDED:
        return greatest
    variances, axes = np.linalg.eigh(matrices + _CUSHION**1.5 * np.eye(matrices.shape[1]))
    whitening, growth = axes / np.sqrt(np.abs(variances))[:, None, :], greatest - matrices
    return np.asarray(
        matrices - growth / np.linalg.eigvalsh(whitening.swapaxes(1, 2) @ growth @ whitening).max()
    )


def _greatest_determinant(matrices: Floats, directions: Floats) -> Floats:
    """Maximise the sum of the log-determinants along these directions, by Newton's method."""
    identity = np.zeros_like(matrices) + np.eye(matrices.shape[1])
    for _ in range(_MAX_STEPS):
        variances, axes = np.linalg.eigh(matrices + _CUSHION * identity)
        if not 0 < variances.min() <= variances.max() < 1 / _CUSHION:
            break
        whitening = axes / np.sqrt(variances)[:, None, :]
        relative = whitening.swapaxes(1, 2) @ directions @ whitening
        step = np.linalg.lstsq(relative.reshape(len(directions), -1).T, identity.ravel())[0]
        growth = np.linalg.eigvalsh(np.tensordot(step, relative, 1)).ravel()
        lengths = _LENGTHS[_LENGTHS * growth.min() > -0.9]
        length = lengths[np.log1p(np.outer(lengths, growth)).sum(axis=1).argmax()]
        if np.linalg.norm(growth) < _LAST_STEP:
            return matrices + np.tensordot(step, directions, 1)
        matrices = matrices + length * np.tensordot(step, directions, 1)
    return matrices
