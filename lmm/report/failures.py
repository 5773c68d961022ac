"""Reporting refits that found no optimum."""

_LISTED = 5


def describe_failures(kind: str, failures: dict[str, str], total: int) -> str:
    """Name these refits, and give the full optimiser's reason for the first."""
    names = ", ".join(list(failures)[:_LISTED]) + (", ..." if len(failures) > _LISTED else "")
    reason = next(iter(failures.values()))
    return f"{len(failures)} of {total} refits {kind} found no optimum ({names}), because {reason}"
