"""Make the random terms of a design from the bar terms of its formula."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from lmm.design.data.values import Factor, Variable
from lmm.design.matrices.collinearity import dependent_columns
from lmm.design.matrices.columns import (
    Column,
    Layout,
    check_size,
    column_name,
    fill_columns,
    plan_columns,
)
from lmm.design.matrices.order import check_text_order, numbers_in
from lmm.design.matrices.terms import RandomTerm, TermCoding
from lmm.design.variables.groups import Grouping, group_rows
from lmm.errors import DataError, FormulaError, MixedCaicWarning, notify
from lmm.formula import Bar, Expression
from lmm.formula.expression import title
from lmm.formula.structure import group_variables
from lmm.runtime.arrays import Bools, Floats, Ints

# Of the usual step between times. Months that are counted in days differ by less.
_UNEVEN = 0.2


def random_terms(
    bars: Sequence[Bar],
    variables: Mapping[Expression, Variable],
    layouts: Mapping[Expression, Layout],
    labels: Mapping[Expression, Factor],
    weighted: Bools,
) -> list[tuple[RandomTerm, TermCoding]]:
    """Each random term with its recipe, in lme4's order.

    `variables` and `labels` hold the effects and the grouping variables on the rows used, and
    `weighted` says which of those rows have positive weight.
    """
    groups = dict.fromkeys(group for bar in bars for group in bar.groups)
    groupings = {group: _grouping(group, labels) for group in groups}
    terms = []
    for bar in bars:
        columns = plan_columns(bar.terms, bar.intercept, layouts)
        check_size(columns, len(weighted))
        if bar.rank and bar.rank > len(columns):
            raise FormulaError(
                f"the rank of {bar} cannot exceed its number of effects, {len(columns)}"
            )
        _check_covariance(bar, columns, variables)
        for block in [columns] if bar.correlated else [(column,) for column in columns]:
            values = fill_columns(block, variables, len(weighted))
            if any(block):  # an intercept alone is always independent
                _check_independent(bar, block, values if weighted.all() else values[weighted])
            names = tuple(map(column_name, block))
            for group in bar.groups:
                grouping, levels, codes = groupings[group]
                term = RandomTerm(title(group), names, levels, codes, values)
                term = term.with_rank(bar.rank) if bar.rank else term
                term = term.with_covariance(bar.covariance) if bar.covariance else term
                _check_levels(term)
                terms.append((term, TermCoding(grouping, block)))
    _check_distinct([recipe for _, recipe in terms])

    # lme4 leaves terms that are in order alone, and otherwise reverses the ties as it sorts.
    if any(len(a.levels) < len(b.levels) for (a, _), (b, _) in pairwise(terms)):
        return sorted(terms, key=lambda pair: len(pair[0].levels))[::-1]
    return terms


def _grouping(
    group: Expression, labels: Mapping[Expression, Factor]
) -> tuple[Grouping, tuple[str, ...], Ints]:
    variables = group_variables(group)
    grouping, codes = group_rows(group, variables, [labels[v] for v in variables])
    return grouping, grouping.levels(), codes


def _check_levels(term: RandomTerm) -> None:
    """The effects of one series, or independent ones, repeat each other within a single level."""
    repeated = term.covariance and term.covariance.hom and term.covariance.kind != "cs"
    if len(term.levels) < 2 and not repeated:
        raise DataError(
            f"the grouping factor {term.group!r} has only one level, {term.levels[0]!r}, in the "
            "rows used; a random effect needs at least two"
        )


def _check_covariance(
    bar: Bar, columns: Sequence[Column], variables: Mapping[Expression, Variable]
) -> None:
    if not (covariance := bar.covariance):
        return
    k = len(columns)
    if covariance.at and len(covariance.at) != k:
        raise FormulaError(f"{bar} has {k} effects in the rows used, so at must give {k} times")
    if covariance.rho is not None and covariance.rho < covariance.lowest(k):
        raise FormulaError(
            f"the {k} effects of {bar} cannot all have a correlation below -1/{k - 1}"
        )
    if covariance.kind != "ar1" or k < 3 or len(bar.terms) != 1 or len(bar.terms[0]) != 1:
        return
    if not isinstance(time := variables[bar.terms[0][0]], Factor):
        return
    if bar.intercept:
        notify(
            f"the effects of {bar} are an intercept and contrasts, and not a series; for an effect "
            "at each time, start the term with '0 +'",
            MixedCaicWarning,
        )
    elif not covariance.at and (step := _uneven_step(time.levels)):
        notify(
            f"{bar} takes its levels to be equally spaced, but {step[1]} follows {step[0]}; put "
            "them in order, and give any gaps as in at = c(1, 2, 5)",
            MixedCaicWarning,
        )
    elif not covariance.at:
        check_text_order(bar.terms[0][0], time)


def _uneven_step(levels: Sequence[str]) -> tuple[str, str] | None:
    """The neighbours that are most out of step, among levels that are unevenly spaced numbers."""
    if (numbers := numbers_in(levels)) is None:
        return None
    steps = np.diff(numbers)
    usual = np.sort(steps)[(steps.size - 1) // 2]
    worst = int(np.abs(steps - usual).argmax())
    uneven = abs(steps[worst] - usual) > _UNEVEN * abs(usual)
    return (levels[worst], levels[worst + 1]) if uneven else None


def _check_independent(bar: Bar, columns: Sequence[Column], values: Floats) -> None:
    for j in dependent_columns(values):
        fault = "is a linear combination of the effects before it"
        if not np.any(values[:, j]):
            fault = "is zero in every row"
        raise DataError(
            f"in {bar}, the effect {column_name(columns[j])!r} {fault}, so its variance cannot be "
            "estimated; remove it"
        )


def _check_distinct(terms: Sequence[TermCoding]) -> None:
    seen = set()
    for term in terms:
        for column in term.columns:
            effect = frozenset(term.grouping.variables), frozenset(column)
            if effect in seen:
                hint = "" if column else "; a bar term has an intercept unless it starts with '0 +'"
                raise FormulaError(
                    f"the random effect {column_name(column)!r} is written twice for the grouping "
                    f"factor {title(term.grouping.expression)!r}{hint}"
                )
            seen.add(effect)
