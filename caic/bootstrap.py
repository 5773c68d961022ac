"""The degrees of freedom by the conditional parametric bootstrap (Efron 2004).

df is the covariance between each response and its estimated natural parameter, summed over the
rows, when responses are drawn from the fit with the random effects held at their modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from caic.refits import notify_first_order
from lmm.engine.problem import Effort, Fit
from lmm.engine.work_space import refit_space
from lmm.errors import DataError
from lmm.fitted.replicates import TOLERATED, effort_of_replicates, ready_to_draw, surviving
from lmm.gaussian.equations import equations_at
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import stream

# A search follows separated rows until their working weights are near its own tolerance.
_UNINFORMED = 1e-8

# Rows that are separated in fewer of the replicates than this cost only those replicates.
_OFTEN = 0.01


def bootstrap_df(fit: Fit, replicates: int, entropy: int, workers: Workers) -> tuple[float, float]:
    """The df, with one for each dispersion parameter, and its Monte Carlo standard error."""
    fit = ready_to_draw(fit)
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
    return float(values.mean() + fit.problem.dispersions), float(standard_error)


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
        problem, family = self.fit.problem, self.fit.family
        eta, dispersion, w = self.fit.eta, self.fit.dispersion, problem.observed.weights
        equations = equations_at(self.fit, native=True)
        mu, natural, trace = (
            family.mean(eta),
            family.natural(eta, dispersion),
            equations.hat_trace(),
        )
        working, sample = self.fit.working_weights(), self.fit.sampler()
        unmodelled = family.working_weights(eta, w, dispersion)
        slope = np.maximum(family.slope(eta), np.finfo(float).tiny)

        def replicate(number: int) -> float | _Failed:
            y = sample(stream(number, self.entropy), eta)
            if isinstance(refitted := self._refit(y, working), _Failed):
                return refitted
            surprise = self.fit.decorrelated(np.where(self.first_order, 0.0, y - mu))
            change = family.natural(refitted.eta, dispersion) - natural
            linear = equations.quadratic_form(problem.fixed, surprise * unmodelled / slope)
            return float(w * surprise @ change) - linear / family.scale(dispersion) + trace

        return [replicate(number) for number in numbers.tolist()]

    def _refit(self, y: Floats, working: Floats) -> Fit | _Failed:
        """The fit to a simulated response. Under separation the other rows have a limit."""
        try:
            refitted = self.fit.problem.with_values(y).solve(native=True, effort=self.effort)
        except DataError as error:
            return _Failed(str(error))
        if not refitted.failure:
            return refitted
        lost = (refitted.working_weights() < _UNINFORMED) & (working >= _UNINFORMED)
        if not (lost.any() and refitted.is_separated()):
            return _Failed(refitted.failure)
        if self.first_order[lost].all():
            return refitted
        return _Failed(refitted.failure, np.flatnonzero(lost))
