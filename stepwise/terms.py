"""The right-hand side of a model, in a form that is the same however it was spelled."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from lmm.design import Design
from lmm.design.matrices.columns import Layout, plan_columns
from lmm.design.matrices.terms import TermCoding
from lmm.design.narrowing.spelling import bar_for
from lmm.design.side import NO_SIDE
from lmm.engine.problem import Problem
from lmm.formula import Bar, Expression, Formula, Smooth, Term, parse_formula
from lmm.formula.covariance import Covariance
from lmm.formula.expression import Call, Subscript, children
from lmm.formula.side import SideFormulas
from lmm.formula.structure import group_variables

Product = frozenset[Expression]
"""Variables that are crossed, in no order: `a:b` and `b:a` are one product."""

INTERCEPT: Term = ()


@dataclass(frozen=True)
class Block:
    """Random effects of one grouping factor that are correlated, perhaps with a limited rank.

    A block with a structured `covariance` stays whole, or goes.
    """

    group: Expression
    effects: tuple[Term, ...]
    rank: int | None = None
    covariance: Covariance | None = None

    @cached_property
    def factor(self) -> Product:
        """The grouping factor, whatever the order of its variables."""
        return frozenset(group_variables(self.group))

    @cached_property
    def products(self) -> frozenset[Product]:
        """The effects, whatever their order."""
        return frozenset(map(frozenset, self.effects))

    @property
    def key(self) -> Hashable:
        """Equal for blocks that differ only in spelling."""
        effects = self.effects if self.is_series else self.products
        return self.factor, effects, self.rank, self.covariance

    @property
    def is_series(self) -> bool:
        """Whether the order of the effects matters."""
        return bool(self.covariance and self.covariance.kind == "ar1")

    @property
    def bar(self) -> Bar:
        """The block as a term of a formula."""
        slopes = tuple(filter(None, self.effects))
        return Bar(self.group, slopes, INTERCEPT in self.effects, True, self.rank, self.covariance)

    @property
    def level_of(self) -> Expression | None:
        """The factor, if the block's only effect is one of its levels."""
        match self.effects:
            case ((Call("dummy", ((_, factor), _)),),):
                return factor
        return None

    def without(self, effect: Term) -> Block:
        """The block less one effect. It keeps a limit that is below its number of effects."""
        rest = tuple(other for other in self.effects if other != effect)
        return Block(self.group, rest, self.rank if self.rank and self.rank < len(rest) else None)


@dataclass(frozen=True, eq=False)
class Terms:
    """What a search can change. The response, the fixed intercept and offsets never do."""

    fixed: tuple[Term, ...] = ()
    smooths: tuple[Smooth, ...] = ()
    blocks: tuple[Block, ...] = ()
    side: SideFormulas = NO_SIDE.formulas

    @cached_property
    def key(self) -> Hashable:
        """Equal for models that differ only in spelling or in the order of their terms."""
        blocks = frozenset(block.key for block in self.blocks)
        return frozenset(map(frozenset, self.fixed)), frozenset(self.smooths), blocks, self.side.key

    @cached_property
    def fixed_products(self) -> frozenset[Product]:
        """The fixed terms, with those that a smooth contains."""
        within = (term for smooth in self.smooths for term in linear_part(smooth))
        return frozenset(map(frozenset, (*self.fixed, *within)))

    @property
    def size(self) -> int:
        """The number of parameters, if every variable were a single column."""
        covariances = sum(len(b.effects) * (len(b.effects) + 1) // 2 for b in self.blocks)
        return len(self.fixed_products) + len(self.smooths) + covariances + self.side.size

    def by_factor(self) -> dict[Product, list[Block]]:
        """The blocks of each grouping factor."""
        blocks: dict[Product, list[Block]] = {}
        for block in self.blocks:
            blocks.setdefault(block.factor, []).append(block)
        return blocks

    def with_fixed(self, *terms: Term) -> Terms:
        """The model with those of these fixed terms that it lacks."""
        new = (term for term in terms if frozenset(term) not in self.fixed_products)
        return replace(self, fixed=(*self.fixed, *new))

    def without_fixed(self, *terms: Term) -> Terms:
        """The model without these fixed terms."""
        gone = set(map(frozenset, terms))
        return replace(self, fixed=tuple(t for t in self.fixed if frozenset(t) not in gone))

    def with_blocks(self, *blocks: Block) -> Terms:
        """The model with more random terms."""
        return replace(self, blocks=(*self.blocks, *blocks))

    def exchanging(self, old: Block, *new: Block) -> Terms:
        """The model with others in the place of one block. A block without effects disappears."""
        at = self.blocks.index(old)
        filled = (block for block in new if block.effects)
        return replace(self, blocks=(*self.blocks[:at], *filled, *self.blocks[at + 1 :]))

    def formula(self, like: Formula) -> Formula:
        """The formula with these terms, and otherwise like another."""
        bars = tuple(block.bar for block in self.blocks)
        formula = replace(like, fixed=self.fixed, smooths=self.smooths, bars=bars)
        effects = (effect for block in self.blocks for effect in block.effects)
        if any(len(term) > 1 for term in (*self.fixed, *effects)):
            # The variables of an interaction are ordered by their first mention in the text.
            return parse_formula(str(formula))
        return formula


def read_terms(formula: Formula, design: Design) -> Terms:
    """The terms of a formula, with `a/b` and `||` written out as they are in this design."""
    blocks = [
        Block(group, _effects(part), part.rank, part.covariance)
        for bar in formula.bars
        for part in _correlated_parts(bar, design)
        for group in bar.groups
    ]
    return Terms(formula.fixed, formula.smooths, tuple(blocks), design.side.formulas)


def identified(terms: Terms, problem: Problem) -> Terms:
    """A model's terms, with a block whose effects never meet in a group written as with `||`."""
    if not problem.ridges.count:
        return terms
    coding, masks = problem.design.coding, problem.ridges.undetermined(problem.random)
    for recipe, moved in zip(coding.terms, masks, strict=False):
        if len(moved) > 1 and (moved != np.eye(len(moved), dtype=bool)).all():
            bars = [bar_for(recipe, coding.layouts), *_each_column(recipe, coding.layouts)]
            together, *apart = (Block(bar.group, _effects(bar)) for bar in bars)
            for block in terms.blocks:
                terms = terms.exchanging(block, *apart) if block.key == together.key else terms
    return terms


def linear_part(smooth: Smooth) -> tuple[Term, ...]:
    """The terms that a smooth becomes when it is straightened.

    A cycle has no line in it, and all that a smooth with groups has is random.
    """
    if smooth.is_grouped:
        return ()
    lines = [margin.variables for margin in smooth.margins or [smooth] if margin.bs != "cc"]
    choices = product(*([(), *((variable,) for variable in own)] for own in lines[::-1]))
    terms = sorted((sum(choice[::-1], ()) for choice in choices), key=len)
    return tuple(terms[1:] if smooth.by is None else ((smooth.by, *term) for term in terms))


def whole(effect: Term) -> Product:
    """The term that an effect is all or part of: `dummy(f, "b")` is part of `f`."""
    return frozenset(next(_taken_from(variable), variable) for variable in effect)


def by_product(*terms: Term) -> Mapping[Product, Term]:
    """Each term once, in its first spelling."""
    distinct: dict[Product, Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(term), term)
    return distinct


def _taken_from(variable: Expression) -> Iterator[Expression]:
    match variable:
        case Subscript(source, _) | Call("dummy", ((_, source), _)):
            yield source
        case _:
            for child in children(variable):
                yield from _taken_from(child)


def _effects(bar: Bar) -> tuple[Term, ...]:
    return (INTERCEPT, *bar.terms) if bar.intercept else bar.terms


def _correlated_parts(bar: Bar, design: Design) -> list[Bar]:
    """`||` makes every column independent, and a factor or a matrix has several."""
    if bar.correlated:
        return [bar]
    layouts, variables = design.coding.layouts, {v for term in bar.terms for v in term}
    if variables <= layouts.keys() and any(layouts[v].names for v in variables):
        for recipe in design.coding.terms:
            if recipe.grouping.expression in bar.groups:
                columns = plan_columns(bar.terms, bar.intercept, layouts)
                return _each_column(TermCoding(recipe.grouping, columns), layouts)
    return [Block(bar.group, (effect,)).bar for effect in _effects(bar)]


def _each_column(recipe: TermCoding, layouts: Mapping[Expression, Layout]) -> list[Bar]:
    return [bar_for(TermCoding(recipe.grouping, (column,)), layouts) for column in recipe.columns]


class Move(NamedTuple):
    """A change in words, the model that it leads to, and whether it adds a slope or correlation."""

    description: str
    terms: Terms
    widens: bool = False
