"""Selective inference by repeating the selection (Ruegamer, Baumann and Greven 2022)."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from lmm.design.data.labels import listing
from lmm.engine.problem import Fit
from lmm.errors import ConvergenceError, ConvergenceWarning, OptionError, collected, notify
from lmm.fitted.hypotheses.inference import inference_for, two_sided_p
from lmm.fitted.intervals.wald import check_level
from lmm.runtime.arrays import Bools, Floats, Ints, times
from lmm.runtime.blas import single_threaded_blas
from lmm.runtime.guard import guarded
from lmm.runtime.options import check_count
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import Seed, check_seed, draw_entropy, stream
from stepwise.result import StepResult
from stepwise.search import THREAD_SECONDS
from stepwise.selective.region import draw_values, find_region
from stepwise.selective.selections import Selection, selection_in
from stepwise.selective.truncated import TruncatedT

# With fewer, the draws can step over the gap about zero in which a term is dropped.
_FEWEST_DRAWS = 20


@guarded("repeating the selection")
def selective_inference(
    search: StepResult | pd.DataFrame,
    *,
    parm: str | Iterable[str] | None = None,
    level: float = 0.95,
    n_draws: int = 1000,
    seed: Seed = None,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Tests and intervals for the fixed effects of a linear model, given that it was selected.

    For each coefficient, the response is moved along the line on which only that estimate changes,
    and the selection runs again. The estimate's t distribution is then cut to the values at which
    the same model wins.

    Parameters
    ----------
    search
        The result of `step_caic`, or the table that `compare` returned.
    parm
        The names of some coefficients. By default all, except a smooth's.
    level
        The coverage of the intervals.
    n_draws, seed
        How many responses are drawn for each coefficient, and from which random numbers. A few
        more then find the exact values at which the selection changes.
    n_jobs, executor, progress
        As in `caic`. The result does not depend on them.

    Returns
    -------
    DataFrame
        `estimate` and `se`, as in the model; the selective `lower`, `upper` and `p`; and
        `naive_p`, which takes no account of the selection. An end can be infinite.
    """
    check_level(level)
    check_count("n_draws", n_draws, _FEWEST_DRAWS)
    check_seed(seed)
    workers, entropy = Workers(n_jobs, progress, executor), draw_entropy(seed)
    with collected(), single_threaded_blas():  # the selection has given its notices before
        selection = selection_in(search, entropy)
    if selection.pace < THREAD_SECONDS:
        workers = replace(workers, n_jobs=1)

    fit = selection.fit
    columns, inference = _columns(fit, parm), inference_for(fit, "satterthwaite")
    names, each = [fit.design.fixed_names[j] for j in columns], np.eye(fit.beta.size)
    covariance, df = inference.covariance(each), inference.df(each[columns])
    estimate, se = fit.coefficients[columns], np.sqrt(covariance.diagonal()[columns])
    t, rows, failures = estimate / se, [], list[str]()
    with single_threaded_blas(), workers.sharing(selection.twins) as workers:
        for k, j in enumerate(columns):
            direction = times(fit.design.X, covariance[j]) / se[k]
            line = _Line(selection.along(direction), direction, t[k])
            selects = partial(line.selects, workers, f"{names[k]}, {k + 1} of {len(t)}", failures)
            values = draw_values(t[k], n_draws, stream(j, entropy))
            region = find_region(t[k], values, selects(values), selects)
            truncated = TruncatedT(t[k], region, df[k])
            rows.append([*(se[k] * np.array(truncated.interval(level))), truncated.p()])
    if failures:
        notify(
            f"the selection failed on {len(failures):,} of the responses drawn, which count as "
            f"choosing another model. The first failed since {failures[0]}",
            ConvergenceWarning,
        )
    lower, upper, p = np.reshape(rows, (-1, 3)).T
    table = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "p": p}
    return pd.DataFrame(table | {"naive_p": two_sided_p(t, df)}, pd.Index(names, name="term"))


@dataclass(frozen=True, eq=False)
class _Line:
    """The responses y + (t - observed) X C e / se, where C is the covariance of the estimates.

    Along it one estimate is t standard errors. All that is independent of that estimate stays as
    it is, and so do the selected model's residuals and variances.
    """

    selection: Selection
    direction: Floats
    observed: float

    def selects(self, workers: Workers, label: str, failures: list[str], t: Floats) -> Bools:
        """Whether each value leads to the same model. The reasons for failures join the list."""
        outcomes = workers.map(partial(self._repeat, t), np.arange(t.size), f"draws for {label}")
        failures += (outcome for outcome in outcomes if isinstance(outcome, str))
        return np.array([outcome is True for outcome in outcomes])

    def _repeat(self, t: Floats, numbers: Ints) -> list[bool | str]:
        outcomes: list[bool | str] = []
        for change in t[numbers] - self.observed:
            try:
                with collected():
                    outcomes.append(self.selection.repeats(change * self.direction))
            except ConvergenceError as error:
                outcomes.append(str(error))
        return outcomes


def _columns(fit: Fit, parm: str | Iterable[str] | None) -> list[int]:
    names = fit.design.fixed_names[: len(fit.design.coding.fixed)]
    if parm is None:
        return list(range(len(names)))
    wanted = [parm] if isinstance(parm, str) else list(parm)
    for name in wanted:
        if name not in names:
            raise OptionError(
                f"parm names {name!r}, which is not a coefficient of the selected model; it has "
                f"{listing(names, 20)}"
            )
    return [j for name in dict.fromkeys(wanted) for j in range(len(names)) if names[j] == name]
