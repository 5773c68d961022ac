"""The options of `confint`, and the choice among its methods."""

from collections.abc import Iterable
from itertools import compress

import numpy as np
import pandas as pd

from lmm.errors import ConvergenceWarning, IdentifiabilityWarning, notify
from lmm.inference.intervals.bootstrap import bootstrap_intervals
from lmm.inference.intervals.parameters import Coefficient, list_parameters, select, unidentified
from lmm.inference.intervals.profile import profile_intervals
from lmm.inference.intervals.wald import wald_intervals
from lmm.inference.level import check_level
from lmm.options import check_choice, check_count
from lmm.parallel import Workers
from lmm.problem import Optimum, Problem
from lmm.simulation.seeds import Seed, check_seed, draw_entropy

_LME4_SPELLINGS = {"Wald": "wald", "boot": "bootstrap"}


def confint(
    problem: Problem,
    optimum: Optimum,
    parm: str | Iterable[str] | None,
    *,
    level: float,
    method: str,
    n_boot: int,
    seed: Seed,
    workers: Workers,
) -> pd.DataFrame:
    """The `lower` and `upper` ends for the parameters in `parm`, or all that the method covers."""
    method = _LME4_SPELLINGS.get(str(method), method)
    check_choice("method", method, ["profile", "wald", "bootstrap"])
    check_count("n_boot", n_boot, 2)
    check_seed(seed)
    check_level(level)

    parameters = list_parameters(problem, optimum)
    if parm is not None:
        parameters = select(parameters, parm)
    elif method == "wald":
        parameters = [p for p in parameters if isinstance(p, Coefficient)]
    if optimum.failure:
        notify(
            f"the intervals are unreliable, as the fit did not converge: {optimum.failure}",
            ConvergenceWarning,
        )

    names = [parameter.name for parameter in parameters]
    fitted = problem.by_maximum_likelihood() if method == "profile" else problem
    open_ended = [] if method == "wald" else unidentified(fitted, parameters)
    if open_ended:
        which = ", ".join(parameter.name for parameter in open_ended)
        notify(f"there is no interval for {which}: {fitted.unidentified()}", IdentifiabilityWarning)
    known = [parameter not in open_ended for parameter in parameters]
    parameters = list(compress(parameters, known))

    with problem.random.symbolic.blas_threads():
        if not parameters:
            ends = np.empty((0, 2))
        elif method == "wald":
            ends = wald_intervals(problem, optimum, parameters, level)
        elif method == "profile":
            ends = profile_intervals(problem, optimum, parameters, level, workers)
        else:
            ends = bootstrap_intervals(
                problem, optimum, parameters, level, n_boot, draw_entropy(seed), workers
            )
    table = np.full((len(names), 2), np.nan)
    table[known] = ends
    return pd.DataFrame(table, names, ["lower", "upper"])
