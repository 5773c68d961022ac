"""The degrees of freedom by the conditional parametric bootstrap (Efron 2004).

df is the covariance between each response and its estimated natural parameter, summed over the
rows, when responses are drawn from the fit with the random effects held at their modes. Outside the
exponential family it is how much better a refit explains its own response than it would a new one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from caic.refits import notify_first_order
from glmm.families.base import ENOUGH, LaplaceFamily
from glmm.problem import LaplaceFit
from lmm.engine.family import Given
from lmm.engine.problem import Effort, Fit
from lmm.engine.work_space import refit_space
from lmm.errors import DataError
from lmm.fitted.replicates import TOLERATED, effort_of_replicates, ready_to_draw, surviving
from lmm.gaussian.equations import equations_at
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import stream

Optimism: TypeAlias = Callable[[Floats, Given], tuple[float, Floats]]
"""From a simulated response and its refit: their df, and the rows' scores at the fit."""

# A search follows separated rows until their working weights are near its own tolerance.
_UNINFORMED = 1e-8

# Rows that are separated in fewer of the replicates than this cost only those replicates.
_OFTEN = 0.01


def bootstrap_df(fit: Fit, replicates: int, entropy: int, workers: Workers) -> tuple[float, float]:
    """The df, with one for each dispersion parameter, and its Monte Carlo standard error."""
    fit = ready_to_draw(fit).on_its_face()
    effort, space = effort_of_replicates(fit), refit_space(fit.problem)
    task = _Replicates(fit, effort, entropy, np.zeros(fit.eta.size, bool))
    results = workers.map(task, np.arange(replicates), "bootstrap", work_space=space)
    if (fragile := _fragile_rows(results, fit.eta.size)).any():
        notify_first_order(fit.problem, np.flatnonzero(fragile), "in many simulated responses")
        task = replace(task, first_order=fragile)
        results = workers.map(task, np.arange(replicates), "bootstrap", work_space=space)
    values = np.array(
        surviving(
            [result.reason if isinstance(result, _Failed) else result for result in results],
            if_few_fail="the cAIC comes from the other replicates",
            if_many_fail="the cAIC is not available",
        )
    )
    standard_error = values.std(ddof=1) / np.sqrt(values.size)
    return float(values.mean() + fit.counted_dispersions), float(standard_error)


class _Failed(NamedTuple):
    """A replicate without an optimum, and the rows that are separated in it, if that is why."""

    reason: str
    rows: Ints = np.empty(0, np.int64)


def _fragile_rows(results: Sequence[float | _Failed], n: int) -> Bools:
    """The rows to take to first order, if too many replicates would otherwise be left out."""
    failed = [result.rows for result in results if isinstance(result, _Failed)]
    if len(failed) <= TOLERATED * len(results):
        return np.zeros(n, bool)
    counts = np.bincount(np.concatenate(failed), minlength=n)
    often = counts > _OFTEN * len(results)
    left = sum(not (rows.size and often[rows].all()) for rows in failed)
    return often if left <= TOLERATED * len(results) else counts > 0


@dataclass(frozen=True, eq=False)
class _Replicates:
    """The task that a worker runs on the numbers of some replicates."""

    fit: Fit
    effort: Effort
    entropy: int
    first_order: Bools
    """The rows that count by their leverages alone, and so may be separated in a replicate."""

    def __call__(self, numbers: Ints) -> list[float | _Failed]:
        """An unbiased estimate of the covariance from each replicate.

        Most of its variance is that of the fit's linear response to the new data, whose mean is
        the hat matrix's trace. So that part is replaced by its mean, as a control variate.
        """
        fit, equations = self.fit, equations_at(self.fit, native=True)
        optimism = _by_natural_parameter if fit.family.exponential else _by_likelihood
        measure, trace = optimism(fit, ~self.first_order), equations.hat_trace()
        working, sample = fit.working_weights(), fit.sampler()

        def replicate(number: int) -> float | _Failed:
            y = sample(stream(number, self.entropy), fit.eta)
            if isinstance(refitted := self._refit(y, working), _Failed):
                return refitted
            gain, scores = measure(y, refitted.given)
            return gain - equations.quadratic_form(fit.problem.fixed, scores) / fit.scale + trace

        return [replicate(number) for number in numbers.tolist()]

    def _refit(self, y: Floats, working: Floats) -> Fit | _Failed:
        """The fit to a simulated response. Under separation the other rows have a limit."""
        try:
            refitted = self.fit.problem.with_values(y).solve(native=True, effort=self.effort)
        except DataError as error:
            return _Failed(str(error))
        lost, reason = _lost_zeros(self.fit, refitted), refitted.failure
        if isinstance(refitted, LaplaceFit) and refitted.is_optimal:
            reason = None
        if reason:
            lost |= (refitted.working_weights() < _UNINFORMED) & (working >= _UNINFORMED)
            if not (lost.any() and refitted.is_separated()):
                return _Failed(reason)
        if self.first_order[lost].all():
            return refitted
        return _Failed(reason or "the zeros are separated", np.flatnonzero(lost))


def _lost_zeros(fit: Fit, refitted: Fit) -> Bools:
    if isinstance(family := fit.family, LaplaceFamily):
        return family.has_run_off(fit.given, refitted.given)
    return np.zeros(fit.eta.size, bool)


def _by_natural_parameter(fit: Fit, counted: Bools) -> Optimism:
    family, given, w = fit.family, fit.given, fit.observed.weights
    counted = counted & (w > 0)
    mu, natural, slope = family.mean(given), family.natural(given), family.slope(given)
    to_score = np.divide(
        family.working_weights(given, w), slope, np.zeros(w.size), where=counted & (slope != 0)
    )

    def measure(y: Floats, refitted: Given) -> tuple[float, Floats]:
        surprise = fit.decorrelated(np.where(counted, y - mu, 0.0))
        change = family.natural(given._replace(eta=refitted.eta)) - natural
        return float(w * surprise @ np.where(w > 0, change, 0)), surprise * to_score

    return measure


def _by_likelihood(fit: Fit, counted: Bools) -> Optimism:
    family, rows = fit.family, np.flatnonzero(counted & (fit.observed.weights > 0))
    assert isinstance(family, LaplaceFamily)
    given = fit.given.take(rows)
    others, chances, _ = family.rule(given, ENOUGH)

    def excess(y: Floats, at: Given) -> float:
        losses = family.losses(np.column_stack([y, others]), at)
        return float(np.vdot(chances, losses[:, 1:]) - losses[:, 0].sum())

    def measure(y: Floats, refitted: Given) -> tuple[float, Floats]:
        scores = np.zeros(y.size)
        scores[rows] = family.scores(y[rows, None], given)[:, 0]
        return excess(y[rows], refitted.take(rows)) - excess(y[rows], given), scores

    return measure
