"""The options of `confint`, and the choice among its methods."""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from lmm.errors import ConvergenceWarning, OptionError, notify
from lmm.inference.intervals.bootstrap import bootstrap_intervals
from lmm.inference.intervals.parameters import Coefficient, list_parameters, select
from lmm.inference.intervals.profile import profile_intervals
from lmm.inference.intervals.wald import wald_intervals
from lmm.options import check_choice, check_count
from lmm.parallel import Workers
from lmm.problem import Optimum, Problem

_LME4_SPELLINGS = {"Wald": "wald", "boot": "bootstrap"}


def confint(
    problem: Problem,
    optimum: Optimum,
    parm: str | Iterable[str] | None,
    *,
    level: float,
    method: str,
    n_boot: int,
    seed: int | np.random.Generator | None,
    workers: Workers,
) -> pd.DataFrame:
    """The `lower` and `upper` ends for the parameters in `parm`, or all that the method covers."""
    method = _LME4_SPELLINGS.get(str(method), method)
    check_choice("method", method, ["profile", "wald", "bootstrap"])
    check_count("n_boot", n_boot, 2)
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, 0)
    if not (isinstance(level, Real) and 0 < level < 1):
        raise OptionError(f"level must be a number between 0 and 1, such as 0.95, not {level!r}")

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

    with problem.random.symbolic.blas_threads():
        if not parameters:
            ends = np.empty((0, 2))
        elif method == "wald":
            ends = wald_intervals(problem, optimum, parameters, level)
        elif method == "profile":
            ends = profile_intervals(problem, optimum, parameters, level, workers)
        else:
            entropy = int(np.random.default_rng(seed).integers(2**63))
            ends = bootstrap_intervals(
                problem, optimum, parameters, level, n_boot, entropy, workers
            )
    return pd.DataFrame(ends, [p.name for p in parameters], ["lower", "upper"])
