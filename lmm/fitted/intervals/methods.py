"""The options of `confint`, and the choice among its methods."""

from collections.abc import Iterable
from itertools import compress

import numpy as np
import pandas as pd

from lmm.engine.problem import Fit
from lmm.errors import IdentifiabilityWarning, notify
from lmm.fitted.caution import report_failure
from lmm.fitted.intervals.bootstrap import bootstrap_intervals
from lmm.fitted.intervals.parameters import (
    Coefficient,
    OfPart,
    list_parameters,
    select,
    unidentified,
)
from lmm.fitted.intervals.profile import profile_intervals
from lmm.fitted.intervals.wald import check_level, wald_intervals
from lmm.runtime.options import check_choice, check_count
from lmm.runtime.parallel import Workers
from lmm.runtime.seeds import Seed, check_seed, draw_entropy

_LME4_SPELLINGS = {"Wald": "wald", "boot": "bootstrap"}


def confint(
    fit: Fit,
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

    parameters = list_parameters(fit)
    if parm is not None:
        parameters = select(parameters, parm)
    elif method == "wald":
        parameters = [p for p in parameters if isinstance(p, Coefficient | OfPart)]
    report_failure(fit, "the intervals")

    names = [parameter.name for parameter in parameters]
    fitted = fit.problem.by_maximum_likelihood() if method == "profile" else fit.problem
    open_ended = [] if method == "wald" else unidentified(fitted, parameters)
    if open_ended:
        which = ", ".join(parameter.name for parameter in open_ended)
        notify(f"there is no interval for {which}: {fitted.unidentified()}", IdentifiabilityWarning)
    known = [parameter not in open_ended for parameter in parameters]
    parameters = list(compress(parameters, known))

    with fit.random.symbolic.blas_threads():
        if not parameters:
            ends = np.empty((0, 2))
        elif method == "wald":
            ends = wald_intervals(fit, parameters, level)
        elif method == "profile":
            ends = profile_intervals(fit, parameters, level, workers)
        else:
            ends = bootstrap_intervals(fit, parameters, level, n_boot, draw_entropy(seed), workers)
    table = np.full((len(names), 2), np.nan)
    table[known] = ends
    return pd.DataFrame(table, names, ["lower", "upper"])
