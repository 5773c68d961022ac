"""Percentile intervals from the parametric bootstrap, with new random effects in each replicate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmm.engine.problem import Effort, Fit
from lmm.engine.work_space import refit_space
from lmm.errors import DataError, MixedCaicWarning, notify
from lmm.fitted.intervals.parameters import Parameter, estimates
from lmm.fitted.replicates import effort_of_replicates, ready_to_draw, refit_to, surviving
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import stream


def bootstrap_intervals(
    fit: Fit,
    parameters: Sequence[Parameter],
    level: float,
    replicates: int,
    entropy: int,
    workers: Workers,
) -> Floats:
    """The ends are the order statistics of rank (B + 1)(1 -+ level) / 2 among B replicates."""
    effort = effort_of_replicates(fit)
    task = _Replicates(ready_to_draw(fit), effort, parameters, entropy)
    space = refit_space(task.fit.problem)
    values = np.array(
        surviving(
            workers.map(task, np.arange(replicates), "bootstrap", work_space=space),
            if_few_fail="the intervals come from the other replicates, and may be too narrow",
            if_many_fail="bootstrap intervals are not available",
        )
    )
    tail = (1 - level) / 2
    if (needed := math.ceil(round(1 / tail, 6)) - 1) > len(values):
        notify(
            f"{len(values)} replicates are too few for level={level:g}, so each interval is only "
            f"their range; raise n_boot well above {needed}",
            MixedCaicWarning,
        )
    pairs = zip(parameters, values.T, strict=True)
    return np.array([_percentiles(parameter.name, column, tail) for parameter, column in pairs])


def _percentiles(name: str, values: Floats, tail: float) -> Floats:
    defined = values[~np.isnan(values)]
    if undefined := values.size - defined.size:
        notify(
            f"{name} is undefined in {undefined} of {values.size} replicates, where a standard "
            "deviation is zero; its interval leaves them out",
            MixedCaicWarning,
        )
    if not defined.size:
        return np.full(2, np.nan)
    return np.quantile(defined, [tail, 1 - tail], method="weibull")


@dataclass(frozen=True, eq=False)
class _Replicates:
    """The task that a worker runs on the numbers of some replicates."""

    fit: Fit
    effort: Effort
    parameters: Sequence[Parameter]
    entropy: int

    def __call__(self, numbers: Ints) -> list[Floats | str]:
        return [self._replicate(number) for number in numbers.tolist()]

    def _replicate(self, number: int) -> Floats | str:
        """The estimates from one simulated response, or why it has none."""
        problem, rng = self.fit.problem, stream(number, self.entropy)
        eta = self._with_new_effects(rng)
        try:
            y = self.fit.sampler()(rng, eta)
        except DataError as error:
            return str(error)
        if isinstance(refitted := refit_to(problem, y, self.effort), str):
            return refitted
        return estimates(refitted, self.parameters)

    def _with_new_effects(self, rng: np.random.Generator) -> Floats:
        """eta with each group's effects drawn afresh. A smooth without groups keeps its curve."""
        fit = self.fit
        change = math.sqrt(fit.scale) * rng.standard_normal(fit.u.size) - fit.u
        eta, effects = fit.eta.copy(), replace(fit, u=change).effects()
        for term, b in zip(fit.design.terms, effects, strict=True):
            if len(term.levels) > 1:
                eta += (term.values * b[term.codes]).sum(axis=1)
        return eta
