"""The ridges of a design, and what follows from them at a point."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lmm.engine.optimise.point import Point
from lmm.engine.optimise.shapes import tangents_of
from lmm.engine.random.structure import Structure
from lmm.runtime.arrays import Bools, Floats, Ints

# A part of a unit vector below this is an error of the fitted axes, which are good to about 1e-7.
VANISHING = 1e-5

# The same for the ridges themselves, which depend on the design alone.
_ROUNDED = 1e-9

# A bend below this share of a coordinate's own curvature is the error of a zero gradient.
_STRAIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Ridges:
    """The changes of the whitened covariance matrices that the data cannot see."""

    directions: Floats
    """An orthonormal basis, of shape (ridge, term, effect, effect)."""
    count: int = 0
    """The number of parameters that they cost. A limit on a rank can bar a direction."""
    with_residual: Floats | None = None
    """A change that looks exactly like one of the residual variance, if there is such."""
    through: Callable[[Structure, Point], Floats] | None = None
    """The directions at any point, where structured terms make them depend on it."""

    def at(self, random: Structure, point: Point) -> "Ridges":
        """The ridges through a point."""
        if not self.through:
            return self
        return replace(self, directions=self.through(random, point), through=None)

    def idle(self, term: int, candidates: Floats, occupied: Floats) -> Floats:
        """The combinations of `candidates` whose covariances with the `occupied` axes are ridges.

        Both are orthonormal columns among a term's whitened effects, as is the result.
        """
        if not (len(self.directions) and candidates.size):
            return candidates[:, :0]
        k = len(candidates)
        changes = np.zeros((candidates.shape[1], occupied.shape[1], *self.directions.shape[1:]))
        half = np.einsum("ai,bj->ijab", candidates, occupied)
        changes[:, :, term, :k, :k] = half + half.swapaxes(2, 3)
        along = np.einsum("ijtab,rtab->ijr", changes, self.directions)
        changes -= np.tensordot(along, self.directions, 1)
        return candidates @ null_combinations(changes).T

    def absorbed(self, term: int, k: int) -> Floats:
        """The whitened effects of a term whose every column lies in the span of X."""
        return self.idle(term, np.eye(k), np.eye(k))

    def _absorbed_by_name(self, random: Structure, t: int) -> Floats:
        """The same, unless the term has a structure, which emptying them would break."""
        k = random.blocks.dimension[t]
        return np.empty((k, 0)) if t in random.space.structured.terms else self.absorbed(t, k)

    def projections(self, random: Structure) -> Floats:
        """For each term, the projection that empties as many of its named effects as X absorbs."""
        projections = np.zeros(self.directions.shape[1:])
        for t, transform in enumerate(random.transforms):
            k, absorbed = len(transform), self._absorbed_by_name(random, t)
            emptied = transform[leading_effects(transform, absorbed)]
            if len(emptied) < k:
                lost = absorbed @ np.linalg.solve(emptied @ absorbed, emptied)
                projections[t, :k, :k] = np.eye(k) - lost
        return projections

    def bounded(self, random: Structure) -> Floats:
        """An orthonormal basis of the ridges that remain once those effects are empty."""
        P = self.projections(random)
        kept = (
            np.linalg.pinv(P, rtol=_ROUNDED) @ P
        )  # the same kernel, without magnifying any rounding
        remaining = orthonormal(kept @ self.directions @ kept)
        return orthonormal(P @ remaining @ P.swapaxes(1, 2))

    def absorbed_axes(self, random: Structure, point: Point) -> Bools:
        """The empty axes of a point that stand for effects which X absorbs."""
        marked = np.zeros(point.variance.shape, bool)
        for t, (k, rank) in enumerate(zip(random.blocks.dimension, point.ranks, strict=True)):
            parts = point.basis[t, :k, rank:k].T @ self._absorbed_by_name(random, t)
            marked[t, rank + np.argsort(-(parts**2).sum(axis=1))[: parts.shape[1]]] = True
        return marked

    def stiffness(
        self, random: Structure, point: Point, held: Bools, bend: Floats, units: Floats
    ) -> Floats:
        """What to add to a Hessian, in the coordinates around a point, to leave the ridges out.

        A ridge that changes a `held` coordinate leaves the face, and one along which the face
        bends is not flat. Each of the others gets one of the `units` of curvature. Nothing that a
        Hessian is solved against has a part along them, so the amount does not matter.
        """
        if not len((ridges := self.at(random, point)).directions):
            return np.zeros((units.size, units.size))
        (t, a, b), fixed = random.space.entries.T, held | (np.abs(bend) > _STRAIGHT * units**2)
        changes, sizes = ridges.bounded(random), np.ones(t.size)
        entries = (point.basis.swapaxes(1, 2) @ changes @ point.basis)[:, t, a, b]
        for own in random.space.structured.terms:
            steps, lengths = _along_shape(random, point, own, changes[:, own])
            entries, sizes = np.hstack([entries, steps]), np.append(sizes, lengths)
        flat = null_combinations(entries[:, fixed]) @ (entries * ~fixed) / sizes
        axes = np.linalg.qr((flat * units).T)[0] * units[:, None]
        return np.asarray(axes @ axes.T)

    def undetermined(self, random: Structure) -> list[Bools]:
        """For each term, the entries of its covariance matrix that change along a ridge."""
        return moved_entries(random, self.directions)


def _along_shape(random: Structure, point: Point, t: int, changes: Floats) -> tuple[Floats, Floats]:
    """Changes of a structured matrix as combinations of its unit tangents, and their lengths."""
    tangents, k = tangents_of(random.space, t, point.shape[t]), random.blocks.dimension[t]
    lengths = np.linalg.norm(tangents, axis=(1, 2))
    lengths[lengths == 0] = 1.0
    columns = tangents.reshape(-1, k * k).T / lengths
    return np.linalg.lstsq(columns, changes[:, :k, :k].reshape(-1, k * k).T)[0].T, lengths


def moved_entries(random: Structure, directions: Floats) -> list[Bools]:
    """For each term, the entries of its covariance on the user's scale that these change."""
    masks = []
    for t, transform in enumerate(random.transforms):
        rows, k = transform / np.linalg.norm(transform, axis=1, keepdims=True), len(transform)
        masks.append((np.abs(rows @ directions[:, t, :k, :k] @ rows.T) > _ROUNDED).any(axis=0))
    return masks


def null_combinations(arrays: Floats) -> Floats:
    """Orthonormal rows of weights under which these arrays, of size one at most, add up to zero."""
    if not arrays.size:
        return np.eye(len(arrays))
    rows = arrays.reshape(len(arrays), -1)
    squares, weights = np.linalg.eigh(rows @ rows.T)
    return np.asarray(weights[:, squares < VANISHING**2].T)


def orthonormal(arrays: Floats) -> Floats:
    """An orthonormal basis of the span of these arrays, none of which is larger than about one."""
    if not len(arrays):
        return arrays
    _, sizes, rows = np.linalg.svd(arrays.reshape(len(arrays), -1), full_matrices=False)
    return np.asarray(rows[sizes > _ROUNDED].reshape(-1, *arrays.shape[1:]))


def leading_effects(transform: Floats, span: Floats) -> Ints:
    """As many of a term's effects as determine a whitened span: the first that do so well."""
    rows = transform @ span / np.linalg.norm(transform, axis=1, keepdims=True)
    chosen = []
    for _ in range(span.shape[1]):
        lengths = np.linalg.norm(rows, axis=1)
        chosen.append(first := int(np.argmax(lengths > lengths.max() / 10)))
        rows = rows - np.outer(rows @ rows[first], rows[first]) / lengths[first] ** 2
    return np.sort(np.array(chosen, np.int64))
