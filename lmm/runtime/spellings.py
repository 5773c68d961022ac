"""Our spellings of what users of statsmodels and R write by habit."""

from collections.abc import Iterable

ATTRIBUTES = {
    "params": "fixef",
    "fe_params": "fixef",
    "coef": "fixef",
    "bse": "coefficient_table(model)",
    "pvalues": "coefficient_table(model)",
    "conf_int": "confint()",
    "cov_params": "vcov",
    "cov_re": "varcorr",
    "random_effects": "ranef",
    "resid": "residuals()",
    "fittedvalues": "fitted",
    "llf": "loglik",
}

_ARGUMENTS = {
    "groups": "put the groups in the formula, as in 'y ~ x + (1 | g)'",
    "re_formula": "put the random effects in the formula, as in 'y ~ x + (x | g)'",
    "vc_formula": "put each component in the formula, as in 'y ~ x + (1 | g) + (1 | g:h)'",
    "REML": "write reml=",
    "nAGQ": "write nagq=",
}


def refuse_habits(arguments: Iterable[str]) -> None:
    """Refuse another package's keyword argument, and say what stands for it here."""
    for name in arguments:
        if advice := _ARGUMENTS.get(name):
            raise TypeError(f"there is no argument {name}=; {advice}")
