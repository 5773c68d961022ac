"""The terms of a df by three kinds of refit: local, at the fitted parameters, and in full."""

from dataclasses import replace
from itertools import compress

import numpy as np

from caic.changes import Changes, changes_of
from caic.probing import probing_error
from caic.quadrature import integrate
from caic.refits import movements_in_full, notify_first_order
from glmm.local.fixed import FixedRefitter
from glmm.local.refits import Movements, prepare
from glmm.problem import LaplaceFit
from glmm.refits import starts_of
from lmm.engine.work_space import refit_space
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.parallel import Workers

# The rows that are refitted in full may leave this much error between them.
_SLACK = 0.003

# A rule that is still this far off at its largest size is after an infinite expectation.
_DIVERGENT = 0.02

# The share of a change by which its first order is measured.
_SLIGHT = 1e-4

# The share of its term that is in doubt when two modes or a link's limit leave a refit no optimum.
_DOUBT_OF_A_FOLD = 0.25

_ROWS_IN_A_TASK = 768


class Terms:
    """The terms of one fit, in which row i stands for `copies[i]` rows."""

    def __init__(self, fit: LaplaceFit, copies: Floats, workers: Workers) -> None:
        self._fit, self._copies, self._workers = fit, copies, workers
        self._threads, self._local = replace(workers, executor=None), prepare(fit)
        self.can_refit = not fit.random.symbolic.probes
        """Probes leave too few digits for a full refit, and exact modes then stand in."""
        self._starts = starts_of(fit, self._local.curvature) if self.can_refit else []
        self._probed = np.empty(0) if self.can_refit else self._local.objective.leverage_forms()
        self.probing_error = probing_error(fit, self._local.objective.engine)
        self._separated = np.zeros(copies.size, bool)
        self._refitted: dict[tuple[int, float], Floats] = {}
        self.folded = np.zeros(copies.size)
        """For each row, the doubt that comes of its refits without an optimum."""
        self.units = np.array([fit.problem.unit, 1.0, 1.0])[: fit.predictors]
        """Those of the predictors that count."""

    def given(self, changes: Changes, movements: Floats) -> Floats:
        """The terms, if each row moves by this much."""
        return self._copies[changes.rows] * changes.terms(self._fit, movements)

    def weights(self, changes: Changes, near: Movements) -> Floats:
        """How much df a unit of each predictor is worth in each term.

        A structural zero has no score, so beyond the exponential family it is at the refit.
        """
        moved = np.zeros_like(near.total) if self._fit.family.exponential else near.total
        there = self.given(changes, moved) if moved.any() else 0.0
        steps = _SLIGHT * np.diag(self.units)[:, :, None]
        each = [np.abs(self.given(changes, moved + step) - there) for step in steps]
        return np.asarray(each / (_SLIGHT * self.units[:, None]))

    def local(self) -> tuple[Changes, Movements, Ints]:
        """Every row's first rule and its local refits, and the rows of which it is no full sum."""
        rows = self._local.order[self._copies[self._local.order] > 0]
        blocks = np.array_split(rows, 1 + rows.size // _ROWS_IN_A_TASK)

        def block(k: int) -> tuple[Changes, Movements, Ints]:
            changes, _, complete = changes_of(self._fit, blocks[k])
            movements = self._local(changes.rows, changes.values)
            return changes, movements, blocks[k][~complete]

        numbers = np.arange(len(blocks))
        parts = self._threads.map(lambda ks: [*map(block, ks)], numbers, "local refits")
        changes, movements, incomplete = zip(*parts, strict=True)
        return Changes.join(changes), Movements.join(movements), np.hstack(incomplete)

    def settled(self, rows: Ints) -> tuple[Floats, Floats]:
        """These rows' df and its error, by local refits and as large a rule as it takes."""
        with np.errstate(over="ignore", invalid="ignore"):
            df, errors = np.array(integrate(self._fit, rows, self._move)) * self._copies[rows]
        if (lost := ~(errors < _SLACK)).any():
            df[lost], errors[lost] = self.settled_in_full(rows[lost])
        return df, errors

    def settled_in_full(self, rows: Ints) -> tuple[Floats, Floats]:
        """The same by full refits, or to first order where the df is infinite."""
        df, errors = np.full((2, rows.size), np.inf)
        if (finite := ~self._can_separate(rows)).any():
            df[finite], errors[finite] = integrate(
                self._fit, rows[finite], self._refit, _SLACK / self._copies[rows].sum()
            )
        infinite = ~(errors < _DIVERGENT)
        df, errors = df * self._copies[rows], errors * self._copies[rows]
        changes, owners, _ = changes_of(self._fit, rows[infinite])
        df[infinite] = np.bincount(owners, self._to_first_order(changes), infinite.sum())
        errors[infinite] = 0
        return df, errors

    def with_exact_modes(self, changes: Changes, near: Movements) -> Floats:
        """The terms with the whole model's modes in place of the cluster's."""
        return self.given(changes, self._exact_modes(changes, near) + near.by_parameters)

    def in_full(self, changes: Changes) -> Floats:
        """The terms by full refits."""
        movements = self._refit(changes)
        infinite = np.isinf(movements[0])
        terms = self.given(changes, np.where(infinite, 0, movements))
        terms[infinite] = self._to_first_order(changes.take(infinite))
        return terms

    def favouring_rivals(self, changes: Changes) -> Bools:
        """The changes that, at the modes as they are, close half the gap to a rival optimum."""
        fit, favouring = self._fit, np.zeros(changes.rows.size, bool)
        for start in self._starts[1:]:
            rival = fit.problem.solve(start.point, effort="local")
            gain = changes.costs(fit) - changes.costs(rival)
            favouring |= np.abs(gain) > (rival.criterion - fit.criterion) / 2
        return favouring

    def report(self) -> None:
        """Name the rows that were taken to first order."""
        if self._separated.any():
            rows = np.flatnonzero(self._separated)
            when = "if one response changes" if self._fit.family.ends else "as a response nears 0"
            notify_first_order(self._fit.problem, rows, when)

    def _move(self, changes: Changes) -> Floats:
        return self._local(changes.rows, changes.values).total

    def _refit(self, changes: Changes) -> Floats:
        if self.can_refit:
            keys = list(zip(changes.rows.tolist(), changes.values.tolist(), strict=True))
            is_new = np.array([key not in self._refitted for key in keys], bool)
            moved = movements_in_full(self._fit, self._starts, changes.take(is_new), self._workers)
            if (folded := np.isnan(moved[0])).any():
                moved[:, folded] = self._past_a_fold(changes.take(is_new).take(folded))
            self._refitted.update(zip(compress(keys, is_new), moved.T, strict=True))
            return np.reshape([self._refitted[key] for key in keys], (-1, self.units.size)).T
        near = self._local(changes.rows, changes.values)
        moved = self._exact_modes(changes, near) + np.nan_to_num(near.by_parameters)
        return np.where(np.isnan(moved), np.inf, moved)

    def _past_a_fold(self, changes: Changes) -> Floats:
        """Such a refit has no optimum. The fitted parameters stand in, with a doubt."""
        near = self._local(changes.rows, changes.values)
        moved = np.nan_to_num(self._exact_modes(changes, near))
        doubts = np.bincount(changes.rows, np.abs(self.given(changes, moved)), self.folded.size)
        np.maximum(self.folded, _DOUBT_OF_A_FOLD * doubts, out=self.folded)
        return moved

    def _exact_modes(self, changes: Changes, near: Movements) -> Floats:
        """A cluster with nothing outside it has them already, unless probes only say so."""
        moved, inexact = (
            near.by_modes.copy(),
            np.flatnonzero((near.by_root != 0) | (not self.can_refit)),
        )
        task = FixedRefitter(self._local.objective, changes.rows, changes.values, self._probed)
        space = refit_space(self._fit.problem)
        found = self._threads.map(task, inexact, "cAIC checks", work_space=space)
        moved[0, inexact] = np.where(np.isnan(found), moved[0, inexact], found)
        return moved

    def _to_first_order(self, changes: Changes) -> Floats:
        self._separated[changes.rows] = True
        if not self._fit.family.exponential:  # a zero is no limit of small counts
            near = self._local(changes.rows, changes.values)
            return self.given(changes, _SLIGHT * (near.total - near.second_order)) / _SLIGHT
        y = self._fit.observed.y[changes.rows]
        slight = changes._replace(values=y + _SLIGHT * (changes.values - y))
        return self.given(changes, self._move(slight)) / _SLIGHT

    def _can_separate(self, rows: Ints) -> Bools:
        """Whether an end of a row's range, which a Gauss rule never reaches, has no finite fit."""
        observed, separable = self._fit.observed.take(rows), np.zeros(rows.size, bool)
        family = self._fit.family
        suspect = ~changes_of(self._fit, rows)[2] & (observed.repeats <= 1)
        for end in (end for end in family.ends if family.exponential or end not in family.atoms):
            which = np.flatnonzero(suspect & (observed.y != end))
            ends = Changes.plain(rows[which], *np.full((3, which.size), end))
            separable[which] |= np.isinf(self._refit(ends)[0])
        return separable
