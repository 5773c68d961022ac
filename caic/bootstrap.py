"""The degrees of freedom by the conditional parametric bootstrap (Efron 2004).

df is the covariance between each response and its estimated natural parameter, summed over the
rows, when responses are drawn from the fit with the random effects held at their modes.
"""

from dataclasses import dataclass

import numpy as np

from caic.failures import describe_failures
from lmm.arrays import Ints
from lmm.equations import Equations, equations_at
from lmm.errors import ConvergenceError, ConvergenceWarning, DataError, notify
from lmm.parallel import Workers
from lmm.problem import Optimum, Problem

# A simulated response can have no finite estimate: in cbpp, now and then no case falls in the last
# period. The df is then conditional on there being one, which means little beyond this share.
_TOLERATED = 0.1


def bootstrap_df(
    problem: Problem, optimum: Optimum, replicates: int, entropy: int, workers: Workers
) -> tuple[float, float]:
    """The df, with one for each dispersion parameter, and its Monte Carlo standard error."""
    results = workers.map(
        _Replicates(problem.for_refits(), optimum, entropy), np.arange(replicates), "bootstrap"
    )
    failures = {f"replicate {k + 1}": why for k, why in enumerate(results) if isinstance(why, str)}
    if failures:
        report = describe_failures("of simulated responses", failures, replicates)
        if len(failures) > _TOLERATED * replicates:
            raise ConvergenceError(f"the cAIC is not available: {report}")
        notify(f"the cAIC comes from the other replicates: {report}", ConvergenceWarning)
    values = np.array([value for value in results if not isinstance(value, str)])
    standard_error = values.std(ddof=1) / np.sqrt(values.size)
    return float(values.mean() + problem.family.dispersions), float(standard_error)


@dataclass(frozen=True, eq=False)
class _Replicates:
    """Each replicate has a random stream of its own, so no split of the work changes it."""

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
        y = family.draw(np.random.default_rng([number, self.entropy]), eta, w, dispersion)
        try:
            refitted = problem.with_values(y).solve(native=True)
        except DataError as error:
            return str(error)
        if refitted.failure:
            return refitted.failure
        surprise = y - family.mean(eta)
        slope = np.maximum(family.slope(eta), np.finfo(float).tiny)
        score = surprise * problem.working_weights(self.optimum) / slope
        change = family.natural(refitted.eta, dispersion) - family.natural(eta, dispersion)
        linear = equations.quadratic_form(problem.fixed, score) / family.scale(dispersion)
        return float(w * surprise @ change) - linear + equations.hat_trace()
