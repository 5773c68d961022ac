"""The degrees of freedom by the conditional parametric bootstrap (Efron 2004).

df is the covariance between each response and its estimated natural parameter, summed over the
rows, when responses are drawn from the fit with the random effects held at their modes.
"""

from dataclasses import dataclass

import numpy as np

from lmm.arrays import Ints
from lmm.equations import Equations, equations_at
from lmm.parallel import Workers
from lmm.problem import Optimum, Problem
from lmm.simulation.replicates import ready_to_draw, refit_to, run_replicates
from lmm.simulation.seeds import stream


def bootstrap_df(
    problem: Problem, optimum: Optimum, replicates: int, entropy: int, workers: Workers
) -> tuple[float, float]:
    """The df, with one for each dispersion parameter, and its Monte Carlo standard error."""
    problem, optimum = ready_to_draw(problem, optimum)
    values = np.array(
        run_replicates(
            _Replicates(problem, optimum, entropy),
            replicates,
            workers,
            if_few_fail="the cAIC comes from the other replicates",
            if_many_fail="the cAIC is not available",
        )
    )
    standard_error = values.std(ddof=1) / np.sqrt(values.size)
    return float(values.mean() + problem.family.dispersions), float(standard_error)


@dataclass(frozen=True, eq=False)
class _Replicates:
    """The task that a worker runs on the numbers of some replicates."""

    problem: Problem
    optimum: Optimum
    entropy: int

    def __call__(self, numbers: Ints) -> list[float | str]:
        equations = equations_at(self.problem, self.optimum, native=True)
        return [self._replicate(number, equations) for number in numbers.tolist()]

    def _replicate(self, number: int, equations: Equations) -> float | str:
        """One unbiased estimate of the covariance.

        Most of its variance is that of the fit's linear response to the new data, whose mean is
        the hat matrix's trace. So that part is replaced by its mean, as a control variate.
        """
        problem, family = self.problem, self.problem.family
        eta, dispersion, w = self.optimum.eta, self.optimum.dispersion, problem.observed.weights
        y = family.draw(stream(number, self.entropy), eta, w, dispersion)
        if isinstance(refitted := refit_to(problem, y), str):
            return refitted
        surprise = y - family.mean(eta)
        slope = np.maximum(family.slope(eta), np.finfo(float).tiny)
        score = surprise * problem.working_weights(self.optimum) / slope
        change = family.natural(refitted.eta, dispersion) - family.natural(eta, dispersion)
        linear = equations.quadratic_form(problem.fixed, score) / family.scale(dispersion)
        return float(w * surprise @ change) - linear + equations.hat_trace()
