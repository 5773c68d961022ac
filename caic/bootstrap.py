"""The degrees of freedom by the conditional parametric bootstrap (Efron 2004).

df is the covariance between each response and its estimated natural parameter, summed over the
rows, when responses are drawn from the fit with the random effects held at their modes.
"""

from dataclasses import dataclass

import numpy as np

from lmm.arrays import Ints
from lmm.equations import equations_at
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
        """An unbiased estimate of the covariance from each replicate.

        Most of its variance is that of the fit's linear response to the new data, whose mean is
        the hat matrix's trace. So that part is replaced by its mean, as a control variate.
        """
        problem, family = self.problem, self.problem.family
        eta, dispersion, w = self.optimum.eta, self.optimum.dispersion, problem.observed.weights
        equations = equations_at(problem, self.optimum, native=True)
        mu, natural, trace = (
            family.mean(eta),
            family.natural(eta, dispersion),
            equations.hat_trace(),
        )
        working = problem.working_weights(self.optimum)
        slope = np.maximum(family.slope(eta), np.finfo(float).tiny)

        def replicate(number: int) -> float | str:
            y = family.draw(stream(number, self.entropy), eta, w, dispersion)
            if isinstance(refitted := refit_to(problem, y), str):
                return refitted
            surprise, change = y - mu, family.natural(refitted.eta, dispersion) - natural
            linear = equations.quadratic_form(problem.fixed, surprise * working / slope)
            return float(w * surprise @ change) - linear / family.scale(dispersion) + trace

        return [replicate(number) for number in numbers.tolist()]
