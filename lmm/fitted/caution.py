"""The notice for what is worked out from a fit that did not converge."""

from lmm.engine.problem import Fit
from lmm.errors import ConvergenceWarning, notify


def report_failure(fit: Fit, results: str, name: str = "the fit") -> None:
    """Say that these results are unreliable, if they are."""
    if fit.failure:
        message = f"{results} are unreliable, as {name} did not converge: {fit.failure}"
        notify(message, ConvergenceWarning)
