"""Reporting refits that found no optimum."""

from lmm.errors import ConvergenceError

_LISTED = 5


def failed_refits(kind: str, failures: dict[str, str], total: int) -> ConvergenceError:
    """The error for these refits, each with the reason that the full optimiser gave."""
    names = ", ".join(list(failures)[:_LISTED]) + (", ..." if len(failures) > _LISTED else "")
    return ConvergenceError(
        f"the cAIC is not available: {len(failures)} of {total} refits {kind} found no optimum "
        f"({names}), because {next(iter(failures.values()))}"
    )
