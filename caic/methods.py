"""The methods for the df, and which of them serves a model."""

from collections.abc import Iterable, Mapping
from typing import Any

from lmm.engine.problem import Problem
from lmm.errors import OptionError
from lmm.runtime.options import check_choice

METHODS = ("auto", "steinian", "exact", "local", "bootstrap", "sampled")
RANDOM = ("bootstrap", "sampled")

# One refit for each row costs the square of the rows. At this many, it takes a few seconds.
_MOST_ROWS_FOR_REFITS = 2500


def choose(problem: Problem, options: Mapping[str, Any]) -> str:
    """The method that the options of `caic` mean for this model."""
    method = options.get("method", "auto")
    check_choice("method", method, METHODS)
    available = problem.corrections
    if method == "steinian" and available[0] == "exact":
        return "exact"  # which is the paper's formula
    if method == "auto":
        if available[0] == "local":
            seeded = options.get("seed") is not None or options.get("n_boot") is not None
            return "bootstrap" if seeded else "local"
        is_large = problem.nobs > _MOST_ROWS_FOR_REFITS or problem.random.symbolic.probes
        return "local" if is_large and "local" in available else available[0]
    if method not in available:
        raise OptionError(
            f"method={method!r} does not apply to this {problem.family.name} model: 'exact' is for "
            "Gaussian models, 'sampled' for Poisson counts with whole weights and the log link, "
            "and for logistic responses of one trial each, 'steinian' for all these, and 'local' "
            f"for any model but a linear one; use {' or '.join(map(repr, available))}"
        )
    if method in ("steinian", "sampled") and "local" in available:
        problem.random.symbolic.require_factor(f"method={method!r}", "use method='local',")
    return str(method)


def choose_together(problems: Iterable[Problem], options: Mapping[str, Any]) -> list[str]:
    """The methods of models to be compared: what one needs, of "local" and "exact", all take."""
    each = [(choose(problem, options), problem.corrections) for problem in problems]
    needed = {"local", "exact"}.intersection(method for method, _ in each)
    return [next(iter(needed.intersection(available)), method) for method, available in each]
