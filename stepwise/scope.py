"""What a search may add and what it must keep, read from the caller's options."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from lmm.design import Design
from lmm.design.data.values import Factor
from lmm.engine.problem import Fit
from lmm.errors import FormulaError, OptionError
from lmm.formula import Smooth, Term, parse_formula
from lmm.gaussian.problem import LinearFit
from lmm.smooths.basis import DEFAULT_DIMENSION
from stepwise.candidates import Candidates, Crossed, Sides, with_margins
from stepwise.rules import Rules
from stepwise.sample import Sample
from stepwise.terms import INTERCEPT, Block, Product, Terms, by_product, linear_part, read_terms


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
    interactions: tuple[Crossed, ...] = ()  # those that may bring their margins along
    side_terms: bool = False  # whether the terms of the side formulas move one at a time
    needs_zeros: bool = False  # whether the ziformula is a hurdle's, and so must stay

    def slopes_for(self, factor: Product) -> Iterable[Term]:
        """The slopes that a grouping factor may gain."""
        blocks = self.start.by_factor().get(factor, [])
        had = (effect for block in blocks for effect in block.effects if effect)
        return by_product(*self.slopes, *had).values()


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
    fixed = by_product(*start.fixed, *straightened, *chain(*map(with_margins, candidates.fixed)))
    smoothed = {smooth.variables for smooth in start.smooths if smooth.by is None}
    smooths = [
        Smooth((name,), bs=bs_type)
        for name, *crossed in candidates.fixed
        if not crossed
        and (name,) not in smoothed
        and isinstance(values := sample.effects[name], np.ndarray)
        and len(pd.unique(values)) >= DEFAULT_DIMENSION
    ]
    return Scope(
        start=start,
        groups=tuple(Block(group, (INTERCEPT,)) for group in groups),
        slopes=tuple(chain(*map(with_margins, candidates.slopes))),
        fixed=tuple(fixed.values()),
        smooths=(*start.smooths, *smooths),
        sides={part: (*own, start.side) for part, own in candidates.sides.items()},
        rules=rules,
        max_slopes=max_slopes,
        allow_use_across=allow_use_across,
        select_correlations=select_correlations,
        offered=(*candidates.smooths, *(smooth for smooth in start.smooths if smooth.margins)),
        interactions=tuple(term for term in candidates.fixed if len(term) > 1),
        side_terms=rules.select_fixed and not isinstance(fit, LinearFit),
        needs_zeros=not family.without_zeros.has_zeros,
    )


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
