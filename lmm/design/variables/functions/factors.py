"""Functions that make factors, or take them apart."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lmm.design.data.labels import english_order, label, listing, positions
from lmm.design.data.values import (
    Factor,
    Matrix,
    Memory,
    Value,
    as_constants,
    as_count,
    as_factor,
    as_flag,
    as_numbers,
    as_rows,
    labelled,
    observed,
)
from lmm.design.variables.groups import cross
from lmm.errors import DataError, FormulaError
from lmm.formula.limits import MAX_BASIS, MAX_COLUMNS
from lmm.runtime.arrays import Floats

_SCHEMES = ("treatment", "sum", "helmert", "poly")


def _labels(constants: Value) -> tuple[str, ...]:
    return tuple(map(label, as_constants(constants)))


def _factor(
    memory: Memory, x: Value, levels: Value = None, labels: Value = None, *, ordered: Value = None
) -> Factor:
    factor = as_factor(x).without_unused_levels()
    is_ordered = factor.kind == "ordered" if ordered is None else as_flag(ordered, "ordered")
    if levels is not None:
        wanted = _labels(levels)
        if len(set(wanted)) < len(wanted):
            raise FormulaError("a level is listed twice")
        factor = factor.with_levels(wanted)
    if labels is not None:
        factor = factor.on_known_levels(memory.setdefault("levels", factor.levels), "it")
        names = _labels(labels)
        if len(names) != len(factor.levels):
            raise FormulaError(f"there are {len(names)} labels for {len(factor.levels)} levels")
        factor = labelled(factor.codes, names, "factor")
    return Factor(factor.codes, factor.levels, "ordered" if is_ordered else "factor")


def _ordered(memory: Memory, x: Value, levels: Value = None, labels: Value = None) -> Factor:
    return _factor(memory, x, levels, labels, ordered=True)


def _as_factor(x: Value) -> Factor:
    factor = as_factor(x)
    return factor if factor.kind == "ordered" else replace(factor, kind="factor")


def _as_character(x: Value) -> Factor:
    factor = as_factor(x).without_unused_levels()
    factor = factor.with_levels(tuple(sorted(factor.levels, key=english_order)))
    return Factor(factor.codes, factor.levels, "text")


def _find_levels(wanted: tuple[str, ...], factor: Factor) -> list[int]:
    found: list[int] = positions(wanted, factor.levels).tolist()
    if -1 in found:
        raise DataError(
            f"{wanted[found.index(-1)]!r} is not a level; the levels are {listing(factor.levels)}"
        )
    return found


def _relevel(memory: Memory, x: Value, ref: Value) -> Factor:
    factor = _as_factor(x)
    if not memory:
        if factor.kind == "ordered":
            raise DataError("an ordered factor has no reference level")
        if isinstance(ref, str):
            first = _find_levels((ref,), factor)[0]
        else:
            first = as_count(ref, "ref, if it is not a label,", 1, len(factor.levels)) - 1
        memory["first"] = factor.levels[first]
    others = (level for level in factor.levels if level != memory["first"])
    return factor.with_levels((memory["first"], *others))


def _interaction(*factors: Value, sep: Value = ".", drop: Value = False) -> Factor:
    """The first factor varies fastest. Unused combinations always go, as they do in a model."""
    if not factors or not isinstance(sep, str):
        raise FormulaError("it takes one or more factors, and text for sep")
    as_flag(drop, "drop")
    parts = [as_factor(factor) for factor in factors]
    present = np.logical_and.reduce([part.codes >= 0 for part in parts])
    codes = np.full(len(present), -1, dtype=np.int32)
    codes[present], cells = cross([part.codes[present] for part in reversed(parts)])
    names = [
        sep.join(part.levels[j] for part, j in zip(parts, reversed(cell), strict=True))
        for cell in cells.tolist()
    ]
    return labelled(codes, names, "factor")


def _with_contrasts(x: Value, contr: Value = None) -> Factor:
    if contr is None:
        return _as_factor(x)
    scheme = contr.removeprefix("contr.") if isinstance(contr, str) else None
    if scheme not in _SCHEMES:
        raise FormulaError(f"the contrasts must be contr.{', contr.'.join(_SCHEMES)}")
    # Given the function rather than the short name, R labels treatment contrasts by number.
    return replace(_as_factor(x), contrasts="numbered" if contr == "contr.treatment" else scheme)


def _dummy(memory: Memory, f: Value, level: Value = None) -> Value:
    """lme4's indicators of the given levels, by default of all but the first."""
    factor = as_factor(f)
    if not memory:
        chosen = range(1, len(factor.levels))
        columns = list(chosen) if level is None else _find_levels(_labels(level), factor)
        if not 0 < len(columns) <= MAX_BASIS:
            raise DataError(f"it must give from 1 to {MAX_BASIS} columns, not {len(columns):,}")
        memory.update(levels=factor.levels, columns=columns)
    factor = factor.on_known_levels(memory["levels"], "it")
    numbers = np.arange(len(factor.levels))
    indicators = [factor.per_row(numbers == j) for j in memory["columns"]]
    if len(indicators) == 1:
        return indicators[0]
    return Matrix(np.column_stack(indicators), tuple(factor.levels[j] for j in memory["columns"]))


def _cut(
    memory: Memory,
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: Value = False,
    right: Value = True,
) -> Factor:
    numbers = as_rows(x)
    if not memory:
        memory["breaks"] = _breaks(numbers, breaks)
    edges: Floats = memory["breaks"]
    closed_right, both_ends = as_flag(right, "right"), as_flag(include_lowest, "include.lowest")

    codes = np.searchsorted(edges, numbers, side="left" if closed_right else "right") - 1
    codes[codes == len(edges) - 1] = -1
    if both_ends:
        end = 0 if closed_right else -1
        codes[numbers == edges[end]] = end % (len(edges) - 1)
    if labels is None:
        names = _intervals(edges, closed_right, both_ends)
    elif labels is False or len(names := list(_labels(labels))) != len(edges) - 1:
        raise FormulaError(f"labels must name each of the {len(edges) - 1} intervals")
    return labelled(codes.astype(np.int32), names, "factor")


def _breaks(x: Floats, breaks: Value) -> Floats:
    if isinstance(breaks, tuple):
        edges = np.sort(as_numbers(breaks))
    else:  # equal intervals, the outer ones widened by 0.1% of the range (see ?cut)
        sample = observed(x)
        count = as_count(breaks, "the number of intervals", 2, MAX_COLUMNS)
        edges = np.linspace(sample.min(), sample.max(), count + 1)
        edges[[0, -1]] += np.ptp(sample) * np.array([-0.001, 0.001])
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise DataError("the breaks must be two or more distinct numbers")
    return edges


def _intervals(edges: Floats, closed_right: bool, both_ends: bool) -> list[str]:
    for digits in range(3, 18):
        texts = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    if texts[0] == "-Inf" and texts[-1] == "Inf":
        texts[-1] = " Inf"  # R pads the two to one width
    names = [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in pairwise(texts)]
    if both_ends:
        end = 0 if closed_right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


OF_LABELS: dict[str, Callable[..., Value]] = {
    "factor": _factor,
    "ordered": _ordered,
    "as.factor": _as_factor,
    "as.ordered": lambda x: replace(as_factor(x), kind="ordered"),
    "as.character": _as_character,
    "droplevels": lambda x: _as_factor(x).without_unused_levels(),
    "relevel": _relevel,
    "interaction": _interaction,
    "C": _with_contrasts,
    "dummy": _dummy,
}
"""The functions that read a column as labels even if it holds numbers."""

FUNCTIONS: dict[str, Callable[..., Value]] = {**OF_LABELS, "cut": _cut}
