"""What a search tells its caller beside the result."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby

from caic.comparison import within_errors
from lmm.errors import ConvergenceWarning, MixedCaicError, SelectionWarning, collected, notify
from lmm.formula import Term
from lmm.runtime.guard import guarded
from stepwise.between import between_groups_p, find_absorber
from stepwise.candidates import Candidates
from stepwise.history import Row
from stepwise.terms import by_product
from stepwise.trial import Judge, Scored

# Stricter than the usual 0.05, since a search may have left out many terms.
_CLEARLY_SIGNIFICANT = 0.01


def report_unused(candidates: Candidates, direction: str) -> None:
    """Say so if there are candidates that the direction will never add."""
    offers = {
        "group_candidates": candidates.groups,
        "slope_candidates": candidates.slopes,
        "fixed_candidates": (*candidates.fixed, *candidates.smooths),
    }
    given = " and ".join(option for option, offered in offers.items() if offered)
    if given and direction == "backward":
        notify(
            f"a backward search only drops terms, so it never tries the {given}; "
            "use direction='both' or 'forward'",
            SelectionWarning,
        )


def repeat_notices(selected: Scored) -> None:
    """Of all the models tried, the caller is warned only about the one returned."""
    for notice in selected.notices:
        notify(f"in the model selected, {notice}", type(notice))
    if failure := selected.fit.failure:
        notify(f"{selected.fit.formula} did not converge: {failure}", ConvergenceWarning)


def report_close_calls(rows: Sequence[Row]) -> None:
    """Name the steps whose winner beat another model by less than the errors of their df."""
    calls, current = [], rows[0]
    for step, tried in groupby(rows[1:], key=lambda row: row.step):
        field = [current, *tried]
        current = [row for row in field if row.chosen][-1]
        if close := [row for row in field if within_errors(current, row)]:
            rival = min(close, key=lambda row: row.caic)
            calls.append(
                f"in step {step}, {current.model} beat {rival.model} by "
                f"{rival.caic - current.caic:.2g}"
            )
    if calls:
        notify(
            f"the search chose on margins within the errors of the df: {'; '.join(calls)}. "
            "Treat such models as equally good",
            SelectionWarning,
        )


def report_absorbed(selected: Scored, tried: Iterable[Term], judge: Judge) -> None:
    """Name each significant term that was left out because random effects can stand in for it."""
    if not selected.terms.blocks:
        return
    for term in by_product(*tried).values():
        message = None
        # A term that cannot be tested goes without a notice, and costs the caller no result.
        with collected(), suppress(MixedCaicError):
            message = _absorbed(selected, term, judge)
        if message:
            notify(message, SelectionWarning)


@guarded("testing a term")
def _absorbed(selected: Scored, term: Term, judge: Judge) -> str | None:
    """The notice about one term, if it needs one."""
    terms, problem = selected.terms.with_fixed(term), selected.fit.problem
    if terms.key == selected.terms.key or not judge.rules.allow(selected.terms, terms):
        return None
    design = judge.sample.design(terms.formula(like=problem.design.formula), terms.side)
    absorber = find_absorber(problem.design, design)
    if absorber is None or absorber.df < 1:
        return None
    p, name = between_groups_p(problem, design, absorber), ":".join(map(str, term))
    if p < _CLEARLY_SIGNIFICANT:
        return (
            f"the search left out {name} although it is significant (p = {p:.2g}): the random "
            f"effects of {absorber.group} can stand in for it, so the cAIC hardly rewards it. "
            f"If its effect matters, start from a model that has it and pass keep={name!r}, or "
            "select_fixed=False"
        )
    return None
