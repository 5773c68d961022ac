"""What a search may add and what it must keep, read from the caller's options."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from lmm.design import Design
from lmm.design.data.table import find_column
from lmm.design.data.values import Factor
from lmm.engine.problem import Fit
from lmm.errors import FormulaError, MixedCaicError, OptionError
from lmm.formula import Expression, Name, Smooth, Term, columns_in, parse_formula
from lmm.formula.expression import Chain
from lmm.formula.side import SideFormulas, parse_side
from lmm.formula.smooth import smooth_in
from lmm.gaussian.problem import LinearFit
from lmm.smooths.basis import DEFAULT_DIMENSION
from stepwise.rules import Rules
from stepwise.sample import Sample
from stepwise.terms import INTERCEPT, Block, Product, Terms, by_product, linear_part, read_terms

Sides: TypeAlias = dict[str, tuple[SideFormulas, ...]]
"""The values offered for each side formula that has any."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The variables that the caller offers for each role."""

    groups: tuple[Expression, ...]
    slopes: tuple[Name, ...]
    fixed: tuple[Name, ...]
    smooths: tuple[Smooth, ...] = ()
    smoothed: tuple[Name, ...] = ()  # the columns that those need
    sides: Sides = field(default_factory=dict)

    @property
    def effects(self) -> tuple[Name, ...]:
        """The candidates that would be covariates."""
        return tuple(dict.fromkeys(self.slopes + self.fixed + self.smoothed))

    @property
    def labels(self) -> tuple[Name, ...]:
        """The columns that would make grouping factors."""
        return tuple(dict.fromkeys(Name(c) for group in self.groups for c in columns_in(group)))


@dataclass(frozen=True, eq=False)
class Scope:
    """The terms that forward moves may add: the candidates, and what the search started with."""

    start: Terms
    groups: tuple[Block, ...]
    slopes: tuple[Term, ...]
    fixed: tuple[Term, ...]
    smooths: tuple[Smooth, ...]
    sides: Sides
    rules: Rules
    max_slopes: int | None
    allow_use_across: bool
    select_correlations: bool
    offered: tuple[Smooth, ...] = ()  # smooths that may enter without being linear first
    side_terms: bool = False  # whether the terms of the side formulas move one at a time
    needs_zeros: bool = False  # whether the ziformula is a hurdle's, and so must stay

    def slopes_for(self, factor: Product) -> Iterable[Term]:
        """The slopes that a grouping factor may gain."""
        blocks = self.start.by_factor().get(factor, [])
        had = (effect for block in blocks for effect in block.effects if effect)
        return by_product(*self.slopes, *had).values()


def read_candidates(
    design: Design, groups: Iterable[str], slopes: Iterable[str], fixed: Iterable[str]
) -> Candidates:
    """Find the candidates among the columns of the model's data."""

    def read(option: str, texts: Iterable[str], *, crossed: bool = False) -> list[list[list[Name]]]:
        try:
            return [_columns(text, design, crossed=crossed) for text in _listed(option, texts)]
        except MixedCaicError as error:
            raise type(error)(f"{option}: {error}") from None

    listed = _listed("fixed_candidates", fixed)
    smooths = {text: smooth for text in listed if (smooth := _smooth_in(text, design))}
    needed = (name for s in smooths.values() for v in s.expressions for name in columns_in(v))
    return Candidates(
        tuple(
            g for levels in read("group_candidates", groups, crossed=True) for g in _nest(levels)
        ),
        tuple(name for [[name]] in read("slope_candidates", slopes)),
        tuple(
            name for [[name]] in read("fixed_candidates", (t for t in listed if t not in smooths))
        ),
        tuple(smooths.values()),
        tuple(
            name
            for [[name]] in read(
                "fixed_candidates", (c for c in needed if c not in design.coding.constants)
            )
        ),
    )


def _smooth_in(text: str, design: Design) -> Smooth | None:
    """The smooth that a candidate spells out, unless it is the name of a column."""
    try:
        return None if text in design.data.columns else smooth_in(text)
    except FormulaError as error:
        raise FormulaError(f"fixed_candidates: {error}") from None


def read_sides(**offers: Iterable[str | None] | None) -> Sides:
    """Read the candidates for each side formula. None stands for having none."""
    sides = {}
    for part, texts in offers.items():
        listed = [texts] if isinstance(texts, str) else list(texts or ())
        if isinstance(texts, set | frozenset):
            listed.sort(key=str)
        if listed:
            sides[part] = tuple(parse_candidate(part, text) for text in listed)
    return sides


def parse_candidate(part: str, text: str | None) -> SideFormulas:
    """One of them. A predictor may come without its '~'."""
    bare = part != "correlation" and isinstance(text, str) and "~" not in text
    return parse_side(**{part: f"~ {text}" if bare else text})


def build_rules(
    design: Design, sample: Sample, keep: str | None, *, select_fixed: bool, no_intercept: bool
) -> Rules:
    """The rules of a search from this design. The kept terms must be in it."""
    start, kept = read_terms(design.formula, design), _read_keep(keep, design)
    categorical = {v for v, layout in design.coding.layouts.items() if layout.contrasts}
    categorical |= {v for v, values in sample.effects.items() if isinstance(values, Factor)}
    rules = Rules(kept, frozenset(categorical), select_fixed, no_intercept)
    if lost := " + ".join(rules.lost(start)):
        raise OptionError(
            f"keep names {lost}, which is not in the model {design.formula}; write each term as "
            "it is there, or fit a model that has it"
        )
    if select_fixed:
        return rules
    return replace(rules, kept=replace(kept, fixed=start.fixed, smooths=start.smooths))


def build_scope(
    fit: Fit,
    candidates: Candidates,
    sample: Sample,
    rules: Rules,
    *,
    bs_type: str,
    max_slopes: int | None,
    allow_use_across: bool,
    select_correlations: bool,
) -> Scope:
    """The scope of a search from this fit."""
    start, family = read_terms(fit.design.formula, fit.design), fit.family
    groups = [*(block.group for block in start.blocks), *candidates.groups]
    straightened = (term for smooth in start.smooths for term in linear_part(smooth))
    fixed = by_product(*start.fixed, *straightened, *((name,) for name in candidates.fixed))
    smoothed = {smooth.variables for smooth in start.smooths if smooth.by is None}
    smooths = [
        Smooth((name,), bs=bs_type)
        for name in candidates.fixed
        if (name,) not in smoothed
        and isinstance(values := sample.effects[name], np.ndarray)
        and len(pd.unique(values)) >= DEFAULT_DIMENSION
    ]
    return Scope(
        start=start,
        groups=tuple(Block(group, (INTERCEPT,)) for group in groups),
        slopes=tuple((name,) for name in candidates.slopes),
        fixed=tuple(fixed.values()),
        smooths=(*start.smooths, *smooths),
        sides={part: (*own, start.side) for part, own in candidates.sides.items()},
        rules=rules,
        max_slopes=max_slopes,
        allow_use_across=allow_use_across,
        select_correlations=select_correlations,
        offered=(*candidates.smooths, *(smooth for smooth in start.smooths if smooth.margins)),
        side_terms=rules.select_fixed and not isinstance(fit, LinearFit),
        needs_zeros=not family.without_zeros.has_zeros,
    )


def _listed(option: str, texts: Iterable[str] | None) -> list[str]:
    if texts is None:
        return []
    listed = list(texts) if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
    for text in listed:
        if not isinstance(text, str):
            raise TypeError(f"{option} takes column names as text, not {text!r}")
    # A set has a different order in every process, and the order settles exact ties.
    return sorted(listed) if isinstance(texts, set | frozenset) else list(dict.fromkeys(listed))


def _columns(text: str, design: Design, *, crossed: bool) -> list[list[Name]]:
    """The columns that a candidate names: those crossed at each level of its nesting."""

    def split(part: str, separator: str) -> list[str]:
        if not crossed or part in design.data.columns:
            return [part]
        return [piece.strip() for piece in part.split(separator)]

    levels = [split(level, ":") for level in split(text, "/")]
    names = [name for level in levels for name in level]
    for name in names:
        if name not in design.data.columns:
            find_column(design.data, name)  # raises, with a suggestion
        if Name(name) == design.formula.response:
            raise OptionError(f"{name!r} is the response, so it cannot be a candidate")
    if len(set(names)) < len(names):
        raise OptionError(f"{text!r} names one column twice")
    return [list(map(Name, level)) for level in levels]


def _nest(levels: list[list[Name]]) -> Iterator[Expression]:
    """The grouping factors of `a/b`, named as in lme4: `a` and `b:a`."""
    names: list[Name] = []
    for level in levels:
        first, *rest = names = level + names
        yield Chain(first, tuple((":", name) for name in rest)) if rest else first


def _read_keep(keep: str | None, design: Design) -> Terms:
    if keep is not None and not isinstance(keep, str):
        raise TypeError(f"keep is a right-hand side such as 'x + (1|g)', not {keep!r}")
    if not (text := (keep or "").strip().removeprefix("~")):
        return Terms()
    if "~" in text and "`" not in text:
        raise FormulaError(f"keep is only a right-hand side, such as 'x + (1|g)', not {keep!r}")
    try:
        formula = parse_formula(f"{design.formula.response} ~ {text}")
    except FormulaError as error:
        raise FormulaError(f"keep: {error}") from None
    for offset in formula.offsets:
        if offset not in design.formula.offsets:
            raise OptionError(f"keep names offset({offset}), which is not in the model")
    return read_terms(formula, design)
