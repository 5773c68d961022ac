"""Setting a fit's response beside responses that are simulated from it."""

from typing import NamedTuple

import numpy as np

from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.fitted.caution import report_failure
from lmm.fitted.predict.selection import Selection, chosen_effects
from lmm.fitted.replicates import bootstrapped
from lmm.fitted.residuals import residuals
from lmm.fitted.simulation import has_repeated_rows, own_rows, predictor_parts
from lmm.runtime.arrays import Floats
from lmm.runtime.parallel import Workers

# An excess of zeros within these bounds is no evidence. Where none is seen, the fits would else be
# ranked by vanishing chances, and in a hurdle model by rounding. One unlikely zero lies above them.
_SLIGHT_EXCESS = -1.0, 0.5

# Rounding errors would put the whole table in scientific notation.
_DECIMALS = 2


class Check(NamedTuple):
    """A statistic of the fit, and of refits to responses simulated from it."""

    observed: float
    simulated: Floats
    slight: tuple[float, float] = (0.0, 0.0)  # the fit ties with the refits if most are within

    @property
    def p(self) -> float:
        """Twice the smaller tail, with the fit counted among the simulations."""
        low, high = self.slight
        within = (low < self.simulated) & (self.simulated < high)
        if low < self.observed < high and within.mean() > 0.5:
            return 1.0
        tails = (self.simulated <= self.observed).sum(), (self.simulated >= self.observed).sum()
        return min(1.0, float(2 * (min(tails) + 1) / (self.simulated.size + 1)))


def is_binary(fit: Fit) -> bool:
    """Whether each row is a single trial."""
    has_trials = fit.family.discrete and not fit.family.weights_repeat_rows
    return bool(has_trials and np.max(fit.given.size) <= 1)


def simulated_ranks(fit: Fit, re_form: Selection, nsim: int, rng: np.random.Generator) -> Floats:
    """Each response's place among its draws, with ties broken at random. NaN without weight."""
    _require_single_rows(fit, "quantile residuals")
    (y, weights), sample = fit.observed, fit.sampler()
    steady, parts = predictor_parts(fit, own_rows(fit.design), chosen_effects(fit.design, re_form))
    below, ties = np.zeros((2, y.size))
    for _ in range(nsim):
        drawn = sample(rng, sum((part.draw(rng) for part in parts), steady))
        same = np.isclose(drawn, y, rtol=1e-12, atol=0)  # a share of trials has been rounded
        below += (drawn < y) & ~same
        ties += same
    return np.where(weights > 0, (below + rng.random(y.size) * (ties + 1)) / (nsim + 1), np.nan)


def count_checks(fit: Fit, nsim: int, entropy: int, workers: Workers) -> dict[str, Check]:
    """Those of the `dispersion` and, if the model allows any, of the `zeros`."""
    _require_single_rows(fit, "the checks of dispersion and zeros")
    if is_binary(fit) or not fit.family.discrete:
        raise OptionError(
            "dispersion and zeros can be checked only for counts, or successes in several trials"
        )
    simulated = bootstrapped(
        fit,
        _statistics,
        nsim,
        entropy,
        workers,
        if_few_fail="the checks come from the other replicates",
        if_many_fail="dispersion and zeros cannot be checked",
    )
    dispersion, zeros = _statistics(fit).tolist()
    checks = {"dispersion": Check(dispersion, simulated[:, 0])}
    if fit.family.has_zeros:
        checks["zeros"] = Check(zeros, simulated[:, 1], _SLIGHT_EXCESS)
    return checks


def _statistics(fit: Fit) -> Floats:
    """The mean squared Pearson residual, and how many more zeros there are than the fit expects."""
    used = np.flatnonzero(fit.observed.weights)
    excess = (fit.observed.y[used] == 0) - fit.family.zero_chances(fit.given.take(used))
    squares = residuals(fit, "pearson", scaled=True)[used] ** 2
    return np.array([squares.mean(), excess.sum().round(_DECIMALS) + 0.0])  # never -0


def _require_single_rows(fit: Fit, what: str) -> None:
    if has_repeated_rows(fit.problem):
        raise OptionError(f"{what} need one response in each row; repeat the rows, not weights")
    report_failure(fit, what)
