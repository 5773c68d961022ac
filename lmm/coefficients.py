"""A model's coefficients as one table for a paper."""

import pandas as pd

from lmm.fitted.coefficients import tabulate_coefficients
from lmm.model import MixedModel, fit_of
from lmm.runtime.guard import guarded


@guarded("testing the coefficients")
def coefficient_table(
    model: MixedModel,
    *,
    exponentiate: bool = False,
    ddf: str = "satterthwaite",
    level: float = 0.95,
) -> pd.DataFrame:
    """The fixed effects, then a GLMM's zero and dispersion coefficients, named as in `confint`.

    Parameters
    ----------
    exponentiate
        Whether to give rate or odds ratios, under a log or logit link or for a ``log`` response.
        Their `se` is by the delta method, and the tests stay those of the coefficients.
    ddf
        "satterthwaite" or "kenward-roger", for a linear model. Any other has infinite df.
    level
        The coverage of the intervals, which exclude zero just when `p` is under 1 - level.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `df`, `lower`, `upper`, then `t` or `z`, and `p`.
    """
    fit = fit_of(model, "a table of coefficients needs")
    return tabulate_coefficients(fit, exponentiate=exponentiate, ddf=ddf, level=level)
