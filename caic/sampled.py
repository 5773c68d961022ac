"""The sum over a Poisson or Bernoulli model's refits, estimated from a sample of them."""

import numpy as np

from caic.refits import changes_in_eta, distinct_rows, refit_df
from glmm.linearised import linearise
from glmm.problem import LaplaceFit
from glmm.refits import Refitter, starts_of
from lmm.runtime.arrays import Floats
from lmm.runtime.parallel import Workers

# The default number of refits. In a large model each costs more, and the approximation is closer.
_REFITS, _REFITS_IF_LARGE, _LARGE = 200, 100, 20_000

# Every row's size is raised by this share of the mean, in case the doubts are misplaced.
_EVEN = 0.5


def sampled_df(
    fit: LaplaceFit, refits: int | None, entropy: int, workers: Workers
) -> tuple[float, float]:
    """The df and its standard error.

    The approximate refits of all rows are a control variate. The sum of their errors is estimated
    from exact refits of a Pareto sample (Rosen 1997), drawn in proportion to each likely error.
    """
    refits = refits or (_REFITS if fit.problem.nobs < _LARGE else _REFITS_IF_LARGE)
    changed, factors = fit.family.neighbours(fit.observed, fit.eta)
    rows, factors = distinct_rows(fit.problem, factors)
    if rows.size <= refits:
        return refit_df(fit, workers), 0.0
    approximate, _, doubt, curvature = linearise(fit, changed)
    sizes = np.abs(factors) * doubt[rows]
    chances = _chances(sizes + _EVEN * (sizes.mean() or 1), refits)
    luck = np.random.default_rng(entropy).random(rows.size)
    sample = np.argsort(luck * (1 - chances) / (chances * (1 - luck)))[:refits]
    uncertain = np.count_nonzero(chances[sample] < 1)
    if uncertain < 2:  # one draw gives no standard error
        return refit_df(fit, workers), 0.0

    refitter = Refitter(fit.for_refits(), starts_of(fit, curvature), changed)
    errors = changes_in_eta(refitter, rows[sample], workers) - approximate[rows[sample]]
    expanded, spare = factors[sample] * errors / chances[sample], 1 - chances[sample]
    variance = (
        spare @ (expanded - spare @ expanded / spare.sum()) ** 2 * uncertain / (uncertain - 1)
    )
    return float(factors @ approximate[rows] + expanded.sum()), float(np.sqrt(variance))


def _chances(sizes: Floats, count: int) -> Floats:
    """Chances in proportion to the sizes that add up to `count`, with none above one."""
    certain = np.zeros(sizes.size, bool)
    while True:
        chances = np.where(certain, 1, sizes * (count - certain.sum()) / sizes[~certain].sum())
        if chances.max() <= 1:
            return chances
        certain = chances >= 1
