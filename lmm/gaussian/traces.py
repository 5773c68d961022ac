"""The traces T_jk = tr(E_j N E_k N) of the Hessian, exactly or from probes."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from lmm.engine.factor.iterative.plan import BATCH, MOST_PROBES
from lmm.engine.factor.iterative.symbolic import Iterative
from lmm.engine.factor.traces import inverse_traces
from lmm.engine.optimise.point import FLOOR
from lmm.engine.optimise.shapes import tangents_of
from lmm.engine.random.blocks import entries_of
from lmm.engine.random.derivatives import add_forms, perturb
from lmm.engine.random.products import symmetric_product
from lmm.gaussian.equations import Equations
from lmm.runtime.arrays import Floats, Ints

_CELLS_AT_A_TIME = 2_000_000


def ever_better_traces(equations: Equations, reml: bool) -> Iterator[Floats]:
    """Independent estimates of T, from ever more probes. An exact factor gives one, once.

    N is I - S for ML, and I - S - F F' for REML.
    """
    spent = _through_beta(equations) if reml and len(equations.F) else 0.0
    if not isinstance(symbolic := equations.random.symbolic, Iterative):
        yield _exact_traces(equations)[None] + spent
        return
    probes = BATCH
    while probes <= MOST_PROBES:
        yield _probed_traces(equations, symbolic.with_probes(probes)) + spent
        probes *= 4


def _through_beta(equations: Equations) -> Floats:
    """What F adds."""
    F, m = equations.F, len(equations.random.blocks.coordinates)
    T = np.zeros((m, m))
    FEF, step = np.empty((m, len(F), len(F))), max(1, _CELLS_AT_A_TIME // (m * F.shape[1]))
    for first in range(0, len(F), step):
        EF = np.stack([perturbed(equations, f) for f in F[first : first + step]], axis=1)
        rows = EF.reshape(-1, F.shape[1])
        T -= 2 * rows.reshape(m, -1) @ (rows - equations.solve(rows)).reshape(m, -1).T
        FEF[:, first : first + step] = EF @ F.T
    return np.asarray(T + FEF.reshape(m, -1) @ FEF.reshape(m, -1).T)


def _exact_traces(equations: Equations) -> Floats:
    """tr(E_j (I - S) E_k (I - S)), from the derivative of the factor."""
    blocks, space = equations.random.blocks, equations.random.space
    shaped, plain = (
        {t: shape_blocks(equations, t) for t in space.structured.terms},
        len(space.entries),
    )

    def changes() -> Iterator[Floats | Ints]:
        for j in range(plain):
            yield np.bincount(entries_of(blocks, j), minlength=blocks.row.size)
        for t, own in shaped.items():
            for E in own:
                entries = np.zeros(blocks.row.size)
                entries[slice(*blocks.pairs[t, 2:])].reshape(-1, *E.shape)[:] = E
                yield entries

    T = inverse_traces(equations.factor, changes(), len(space.coordinates))
    T[:plain, :plain] += _first_order_traces(equations)
    for t, E in shaped.items():
        own, levels = space.of_term(t), np.diff(blocks.start)[t] // blocks.dimension[t]
        summed = 2 * equations.summed_shrinkage(t) - levels * np.eye(E.shape[1])
        T[np.ix_(own, own)] += E.reshape(len(E), -1) @ (E @ summed).reshape(len(E), -1).T
    return T


def shape_blocks(equations: Equations, t: int) -> Floats:
    """The block of each E_j of a structured term."""
    inverse = inverse_root(equations, t)
    tangents = tangents_of(equations.random.space, t, equations.point.shape[t])
    return np.asarray(inverse @ tangents @ inverse.T)


def inverse_root(equations: Equations, t: int) -> Floats:
    """The inverse of a term's block of Lambda."""
    point, k = equations.point, equations.random.blocks.dimension[t]
    return np.asarray(point.basis[t, :k, :k] / np.maximum(np.sqrt(point.variance[t, :k]), FLOOR)).T


def _probed_traces(equations: Equations, symbolic: Iterative) -> Floats:
    """The same from each of 16 sets of probes z: the mean of (N z_a)' E_j (N z_b).

    Here k joins the axes a and b, and z_a has a sign for each level on axis a.
    """
    blocks, m = equations.random.blocks, len(equations.random.blocks.coordinates)
    T = np.zeros((BATCH, m, m))
    for t, (start, end) in enumerate(pairwise(blocks.start)):
        axes, share = blocks.dimension[t], BATCH / symbolic.probes
        levels = (end - start) // axes
        if is_few := levels <= 2 * symbolic.probes:  # and so each is probed by itself
            batches = iter(np.array_split(np.eye(levels), 1 + levels // BATCH))
        else:
            batches = (signs[:, start:end:axes] * share**0.5 for signs in symbolic.signs())
        own = np.flatnonzero(blocks.coordinates[:, 0] == t)
        for batch in batches:
            Nz = [_shrunk(equations, batch, slice(start + a, end, axes)) for a in range(axes)]
            for k, (_, a, b) in zip(own, blocks.coordinates[own], strict=True):
                for out, left, right in zip(T[:, k], Nz[a], Nz[b], strict=False):
                    add_forms(blocks, equations.point, 1.0 if a == b else 2.0, left, right, out)
        if is_few:
            T[:, own] = T[:, own].sum(axis=0)
    return (T + T.transpose(0, 2, 1)) / 2


def _shrunk(equations: Equations, values: Floats, effects: slice) -> Floats:
    """(I - S) z as S K z, which keeps its digits, for rows z with these values at these effects."""
    z, Kz = np.zeros((2, len(values), equations.random.size))
    z[:, effects] = values
    for probe, image in zip(z, Kz, strict=True):
        symmetric_product(equations.random.blocks, equations.factor.K, probe, image)
    return equations.solve(Kz)


def _first_order_traces(equations: Equations) -> Floats:
    """tr(E_j E_k (I - 2S)) for the entries j and k, which is zero unless they share a term."""
    blocks, factor = equations.random.blocks, equations.factor
    term, a, b = equations.random.space.entries.T
    if not a.any():  # each of their terms has one variance
        places = (factor.pattern.position[entries_of(blocks, j)] for j in range(term.size))
        return np.diag([(1 - 2 * factor.S[own]).sum() for own in places])
    k = a.max() + 1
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
        perturb(blocks, equations.point, j, x, row)
    return out
