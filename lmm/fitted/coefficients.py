"""A fit's coefficients, with their errors, intervals and tests."""

import numpy as np
import pandas as pd

from lmm.engine.parts import PREFIXES
from lmm.engine.problem import Fit
from lmm.errors import OptionError
from lmm.fitted.hypotheses.inference import inference_for, two_sided_p
from lmm.fitted.intervals.wald import check_level, t_multiple
from lmm.fitted.margins.back import way_back
from lmm.fitted.sides import part_errors
from lmm.runtime.options import check_flag


def tabulate_coefficients(fit: Fit, *, exponentiate: bool, ddf: str, level: float) -> pd.DataFrame:
    """The table that `coefficient_table` describes."""
    check_flag("exponentiate", exponentiate)
    check_level(level)
    if exponentiate and not ((back := way_back(fit)) and back.ratios):
        raise OptionError(
            "exponentiate=True needs a log or logit link, or a log of the response, since no other "
            "coefficient is the log of a ratio"
        )
    count = len(fit.design.coding.fixed)  # a smooth's straight part means nothing on its own
    inference, each = inference_for(fit, ddf), np.eye(count, fit.beta.size)
    names, estimate = list(fit.design.fixed_names[:count]), fit.coefficients[:count]
    se, df = np.sqrt(inference.covariance(each).diagonal()), inference.df(each)
    for formula, part in fit.parts.items():
        names += [f"{PREFIXES[formula]}_{name}" for name in part.names]
        estimate, se = np.append(estimate, part.estimates), np.append(se, part_errors(fit, part))
        df = np.append(df, np.full(len(part.names), np.inf))

    t, reach = estimate / se, se * t_multiple(level, df)
    lower, upper = estimate - reach, estimate + reach
    if exponentiate:
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
        se = se * estimate
    table = {"estimate": estimate, "se": se, "df": df, "lower": lower, "upper": upper}
    tests = {"z" if inference.is_asymptotic else "t": t, "p": two_sided_p(t, df)}
    return pd.DataFrame(table | tests, pd.Index(names, name="term"))
