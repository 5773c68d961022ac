"""Solves with K + I, and estimates of its inverse and its determinant."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from lmm.engine.factor.iterative import sweeps
from lmm.engine.factor.iterative.gradients import column_products, conjugate_gradients
from lmm.engine.factor.iterative.plan import BATCH, Errors, Plan
from lmm.runtime.arrays import Compressed, Floats, Ints, times

# The residual of a solve, which moves an optimum by under 0.001 standard errors. The criterion
# subtracts terms that are larger than their difference by up to a pivot of K + I, so it is also
# under the second number over the largest pivot, as far as rounding allows.
_SOLVED, _PER_PIVOT, _ROUNDING = 1e-8, 1e-6, 1e-15

# The effects of small terms, up to this many in all, are each probed exactly.
_FEW_EFFECTS = 32

# Probes times effects, and the residual of their solves, for a sum of squares to about 0.3%.
_PROBED_EFFECTS, _ROUGH = 200_000, 1e-5

# Less information than this on a variance is rounding, at a variance of zero.
_NO_INFORMATION = 1e-20


class _Batch(NamedTuple):
    """Some probes' estimates of B (I + B)^-1 B, as left right' + right left', and of log|C|."""

    left: Floats  # zero in the first chain, and so without its rows
    right: Floats
    logs: Floats  # of tr(log C - N)
    exact: bool  # whether the estimates are shares of a sum, rather than each of the whole


class Scatter(NamedTuple):
    """How each probe's estimate of each strand's tr(I - S) deviates, and each effect's share."""

    traces: Floats  # (strand, probe)
    shares: Floats  # the diagonal of I - S, by place


class Engine:
    """The work space of one model. One thread's own."""

    def __init__(self, plan: Plan) -> None:
        layout, q = plan.layout, plan.order.size
        self.plan, self.log_error, self._tolerance = plan, 0.0, _SOLVED
        self._L, self._local = np.empty(layout.lower_starts[-1]), np.empty(q, np.int32)
        self._B, self._work = np.empty((2, layout.columns.size))
        self._first, self._later = self._rows(0, plan.split), self._rows(plan.split, q)
        self._many_chains = max(strand.chain for strand in plan.strands) > 1
        self._kept: list[_Batch] = []
        self._shares = np.zeros(q)

    def factorise(self, K: Floats) -> float:
        """Take a new K. Returns the log-determinant of the chains' own blocks."""
        layout = self.plan.layout
        sweeps.normalise(layout, K, self._L, self._B, self._work, self._local)
        roots = self._L[layout.lower_starts[1:] - 1]
        self._tolerance = min(_SOLVED, max(_PER_PIVOT / roots.max() ** 2, _ROUNDING))
        return 2 * float(np.log(roots).sum())

    def solve(self, rows: Floats, tolerance: float | None = None) -> None:
        """Overwrite each row with (K + I)^-1 times it. Threads may share this."""
        layout, order, split = self.plan.layout, self.plan.order, self.plan.split
        x = np.ascontiguousarray(rows.T[order])
        sweeps.forward(layout, self._L, x)
        right, x[split:] = x[split:].copy(), 0
        right -= times(self._later, x)
        # Solving for the correction resolves it even beside the far larger parts on empty axes.
        correction = conjugate_gradients(
            self._times_N, self._times_N(right), tolerance or self._tolerance
        )
        x[split:] = right - correction.x
        x[:split] -= times(self._first, x)
        sweeps.backward(layout, self._L, x)
        rows[:, order] = x.T

    def invert(self, S: Floats) -> float:
        """Estimate the inverse at the entries of K. Returns the rest of the log-determinant."""
        plan, rest, total, logs = self.plan, np.zeros_like(self._B), 0.0, []
        self._kept = []
        for batch in self._batches():
            weight = 1.0 if batch.exact else 1 / plan.probes
            sweeps.add_outer(plan.layout, plan.split, weight * batch.left, batch.right, rest)
            total += weight * batch.logs.sum()
            logs += [] if batch.exact else [batch.logs]
            self._kept += [batch] if plan.probes == BATCH else []
        self.log_error = float(np.std(logs, ddof=1)) / plan.probes**0.5
        sweeps.complete_inverse(plan.layout, self._L, self._B, rest, self._work, self._local, S)
        S[plan.twins[0]] = S[plan.twins[1]]
        self._shares = 1 - rest[plan.layout.diagonal]
        return total - float(self._first.data @ self._first.data)

    def scatter(self) -> Scatter:
        """That of the latest inverse."""
        plan, traces = self.plan, []
        for left, right, _, exact in self._kept or self._batches():
            if not exact:
                whole = np.vstack([np.zeros((plan.split, left.shape[1])), left])
                vectors = [whole, self._times_B(right), right, self._times_B(whole)]
                vectors = [self._backward(x) for x in vectors]
                each = plan.by_strand(vectors[0] * vectors[1] + vectors[2] * vectors[3])
                traces.append(each.reshape(len(each), -1, BATCH).sum(axis=1))
        joined = np.hstack(traces)
        return Scatter(joined - joined.mean(axis=1, keepdims=True), self._shares)

    def errors(self) -> Errors:
        """Those of the latest inverse. A score's variance is twice the sum of squared shares."""
        traces, shares = self.scatter()
        squares = np.maximum(self.plan.by_strand(shares**2), _NO_INFORMATION)
        variances = standard_error(traces) / np.sqrt(2 * squares)
        return Errors(self.log_error, float(standard_error(traces.sum(0))), float(variances.max()))

    def information(self) -> Floats:
        """For each pair of strands, an estimate of the sum of squares in their block of I - S."""
        plan, q, rows = self.plan, self.plan.order.size, []
        count = min(BATCH, -(-_PROBED_EFFECTS // q))
        for strand in plan.strands:
            z = np.zeros((count, q))
            z[:, plan.order[strand.effects]] = plan.signs[0, strand.effects, :count].T
            self.solve(Sz := z.copy(), _ROUGH)
            rows.append(plan.by_strand(((z - Sz) ** 2).mean(axis=0)[plan.order]))
        return np.asarray(np.add(rows, np.transpose(rows)) / 2)

    def _batches(self) -> Iterator[_Batch]:
        """First the directions that would scatter most, exactly; then signs, without those."""
        split, (first, later) = self.plan.split, self._slow_directions()
        yield self._probe(first, later, exact=True)
        for signs in self.plan.signs:
            inner = _without(first, signs[:split]) if self._many_chains else first
            yield self._probe(inner, _without(later, signs[split:]), exact=False)

    def _probe(self, first: Floats, later: Floats, *, exact: bool) -> _Batch:
        """Probes of the first chain are needed only for the entries between two later chains."""
        tolerance = self._tolerance**0.5 / 10  # their errors enter squared
        split, solution = self.plan.split, conjugate_gradients(self._times_N, later, tolerance)
        right = self._extended(later)
        Nz = times(self._later, right)
        right[split:] = -Nz / 2
        left, logs = -self._times_N(solution.x), solution.log_forms() - column_products(later, Nz)
        if self._many_chains:
            through = times(self._later, np.vstack([first, np.zeros((len(later), first.shape[1]))]))
            halved = np.vstack([np.zeros_like(first), through / 2])
            left, right = np.hstack([left, through]), np.hstack([right, halved])
        return _Batch(left, right, logs, exact)

    def _slow_directions(self) -> tuple[Floats, Floats]:
        """Orthonormal bases, in the first chain and after it, of where C is nearly singular.

        There the levels of one term all move together and those of another make up for it, or a
        coarse level does so with the levels that it mostly meets.
        """
        plan, room, supports = self.plan, _FEW_EFFECTS, []
        for _, chain, places in sorted(plan.strands, key=lambda strand: strand.effects.size):
            if chain and places.size <= room:
                supports += [(chain, place) for place in places]
                room -= places.size
            else:
                supports.append((chain, places))
        moves = np.zeros((plan.order.size, len(supports)))
        for j, (_, places) in enumerate(supports):
            moves[places, j] = 1
        sweeps.times_transpose(plan.layout, self._L, moves)
        inner = np.array([chain == 0 for chain, _ in supports])
        later = np.hstack([moves[plan.split :, ~inner], times(self._later, moves[:, inner])])
        first = moves[: plan.split, inner & self._many_chains]
        return np.linalg.qr(first)[0], np.ascontiguousarray(np.linalg.qr(later)[0])

    def _extended(self, x: Floats) -> Floats:
        """x, below the first chain's response to it."""
        whole = np.empty((self.plan.order.size, x.shape[1]))
        whole[: self.plan.split], whole[self.plan.split :] = 0, x
        np.negative(times(self._first, whole), out=whole[: self.plan.split])
        return whole

    def _times_N(self, x: Floats) -> Floats:
        return times(self._later, self._extended(x))

    def _times_B(self, x: Floats) -> Floats:
        return np.vstack([times(self._first, x), times(self._later, x)])

    def _backward(self, x: Floats) -> Floats:
        x = x.copy()
        sweeps.backward(self.plan.layout, self._L, x)
        return x

    def _rows(self, start: int, end: int) -> Compressed:
        """Some rows of B, which follow its values."""
        layout = self.plan.layout
        own = slice(layout.starts[start], layout.starts[end])
        rows: Any = sparse.csr_array((end - start, self.plan.order.size))
        rows.indptr = layout.starts[start : end + 1] - own.start
        rows.indices, rows.data = layout.columns[own], self._B[own]
        return cast(Compressed, rows)


def standard_error(deviations: Floats) -> Floats:
    """That of a mean over the last axis, from the deviations around it."""
    count = deviations.shape[-1]
    return np.asarray(np.sqrt((deviations**2).sum(axis=-1) / (count * (count - 1))))


def _without(basis: Floats, signs: Ints) -> Floats:
    z = signs.astype(float)
    return np.asarray(z - basis @ (basis.T @ z))
