"""The models that are one move away from another."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations

from lmm.formula import Smooth, Term
from lmm.formula.side import SideFormulas
from lmm.smooths.tensor import margin_dimension
from stepwise.candidates import with_margins
from stepwise.scope import Scope
from stepwise.sides import add_side_terms, drop_side_terms, exchange_sides
from stepwise.terms import INTERCEPT, Block, Move, Terms, linear_part, whole


def forward(terms: Terms, scope: Scope) -> list[Move]:
    """The moves that extend a model."""
    moves = [_add_groups(terms, scope), _add_effects(terms, scope), exchange_sides(terms, scope)]
    moves.append(add_side_terms(terms, scope))
    if scope.select_correlations:
        moves.append(_add_correlations(terms))
    if scope.rules.select_fixed:
        moves += [_add_fixed(terms, scope), _add_smooths(terms, scope)]
    return [move for move in chain(*moves) if scope.rules.allow(terms, move.terms)]


def backward(terms: Terms, scope: Scope) -> list[Move]:
    """The moves that simplify a model."""
    moves = [_drop_random(terms, block, scope) for block in terms.blocks]
    moves += [exchange_sides(terms, scope, SideFormulas()), drop_side_terms(terms, scope)]
    if scope.rules.select_fixed:
        moves += [_drop_fixed(terms), _drop_smooths(terms)]
    return [move for move in chain(*moves) if scope.rules.allow(terms, move.terms)]


def other_reductions(written: Terms, reduced: Terms, scope: Scope) -> list[Move]:
    """The backward moves within the blocks that a reduction at the boundary has changed.

    When a correlation is perfect, the paper's rule drops the effect written last. It may be
    the other effect, or only the correlation, that should go.
    """
    intact = {block.key for block in reduced.blocks}
    changed = (block for block in written.blocks if block.key not in intact)
    moves = chain(*(_drop_random(written, block, scope) for block in changed))
    return [move for move in moves if scope.rules.allow(written, move.terms)]


def _add_groups(terms: Terms, scope: Scope) -> Iterator[Move]:
    present = terms.by_factor()
    for block in scope.groups:
        if block.factor not in present:
            yield Move(f"add {block.bar}", terms.with_blocks(block))


def _add_effects(terms: Terms, scope: Scope) -> Iterator[Move]:
    """An intercept or a slope joins a block of its grouping factor, or stands on its own."""
    for blocks in terms.by_factor().values():
        group, plain = blocks[0].group, [block for block in blocks if not block.covariance]
        for effect in _effects_to_add(terms, blocks, scope):
            base = terms.with_fixed(effect) if effect and scope.rules.select_fixed else terms
            for block in plain:
                joined = base.exchanging(block, Block(group, (*block.effects, effect), block.rank))
                yield Move(f"add {_name(effect)} to {block.bar}", joined, widens=True)
            if scope.select_correlations or not plain:
                alone = Block(group, (effect,))
                yield Move(f"add {alone.bar}", base.with_blocks(alone), widens=True)


def _effects_to_add(terms: Terms, blocks: list[Block], scope: Scope) -> Iterator[Term]:
    if not any(scope.rules.spans_intercept(block) and not block.is_series for block in blocks):
        yield INTERCEPT
    own = {whole(effect) for block in blocks for effect in block.effects if effect}
    if scope.max_slopes is not None and len(own) >= scope.max_slopes:
        return
    in_use = {whole(effect) for block in terms.blocks for effect in block.effects}
    taken, factor = own if scope.allow_use_across else in_use, blocks[0].factor
    for slope in scope.slopes_for(factor):
        if whole(slope) not in taken and factor.isdisjoint(slope):
            yield slope


def _add_correlations(terms: Terms) -> Iterator[Move]:
    for blocks in terms.by_factor().values():
        for one, other in combinations((block for block in blocks if not block.covariance), 2):
            joined = Block(one.group, one.effects + other.effects)
            description = f"correlate {one.bar} with {other.bar}"
            yield Move(description, terms.exchanging(one, joined).exchanging(other), widens=True)


def _drop_random(terms: Terms, block: Block, scope: Scope) -> Iterator[Move]:
    others = [other for other in terms.by_factor()[block.factor] if other is not block]
    spans_intercept = scope.rules.spans_intercept
    if block.covariance:
        yield Move(f"drop {block.bar}", terms.exchanging(block))
        if spans_intercept(block) and not any(map(spans_intercept, others)):
            pooled = Block(block.group, (INTERCEPT,))
            yield Move(f"reduce {block.bar} to {pooled.bar}", terms.exchanging(block, pooled))
        return
    if not any(map(spans_intercept, [block, *others])):
        yield from _pool(terms, block, others)
    for effect in block.effects:
        rest = block.without(effect)
        what = f"{_name(effect)} from {block.bar}" if rest.effects else block.bar
        if effect and spans_intercept(block) and not any(map(spans_intercept, [rest, *others])):
            # (0 + f | g) is (1 + f | g) in other coordinates, so without f it is (1 | g).
            left = Block(block.group, (INTERCEPT, *rest.effects))
            yield Move(f"drop {_name(effect)} from {block.bar}", terms.exchanging(block, left))
        else:
            yield Move(f"drop {what}", terms.exchanging(block, rest))
        if rest.effects and scope.select_correlations:
            alone = Block(block.group, (effect,))
            parts = (rest, alone) if effect else (alone, rest)
            yield Move(f"uncorrelate {what}", terms.exchanging(block, *parts))


def _pool(terms: Terms, block: Block, others: list[Block]) -> Iterator[Move]:
    """(0 + f || g) has a variance for each level of f, and without f it too is (1 | g)."""
    alike = [other for other in others if other.level_of == block.level_of]
    if block.level_of and alike:
        pooled = terms.exchanging(block, Block(block.group, (INTERCEPT,)))
        for other in alike:
            pooled = pooled.exchanging(other)
        yield Move(f"pool the levels of {block.level_of} in {block.group}", pooled)


def _add_fixed(terms: Terms, scope: Scope) -> Iterator[Move]:
    present = scope.rules.fixed_part(terms)
    for term in scope.fixed:
        if frozenset(term) not in present:
            yield Move(f"add {_name(term)}", replace(terms, fixed=(*terms.fixed, term)))
    for term in scope.interactions:
        absent = [part for part in with_margins(term) if frozenset(part) not in present]
        if len(absent) > 1:
            description = f"add {' * '.join(map(str, term))}"
            yield Move(description, replace(terms, fixed=(*terms.fixed, *absent)))


def _drop_fixed(terms: Terms) -> Iterator[Move]:
    for term in terms.fixed:
        yield Move(f"drop {_name(term)}", terms.without_fixed(term))


def _add_smooths(terms: Terms, scope: Scope) -> Iterator[Move]:
    """A smooth enters in place of its linear terms. One that is offered does not wait for them."""
    linear = set(map(frozenset, terms.fixed))
    for smooth in dict.fromkeys((*scope.smooths, *scope.offered)):
        part, offered = linear_part(smooth), smooth in scope.offered
        replaced = [other for other in terms.smooths if _covers(smooth, other)]
        if not offered and (replaced or not linear >= set(map(frozenset, part))):
            continue
        if any(_is_redundant(smooth, other) for other in terms.smooths):
            continue
        # A smooth is centred within each level of a factor, so the factor itself stays.
        factors = [term for term in part if scope.rules.categorical.issuperset(term)]
        rest = replace(terms, smooths=tuple(s for s in terms.smooths if s not in replaced))
        if offered and smooth.by is not None:
            rest = rest.with_fixed(*factors, *linear_part(replace(smooth, by=None)))
        rest = rest.without_fixed(*(term for term in part if term not in factors))
        instead = f" in place of {' + '.join(map(str, replaced))}" if replaced else ""
        yield Move(f"add {smooth}{instead}", replace(rest, smooths=(*rest.smooths, smooth)))


def _covers(smooth: Smooth, other: Smooth) -> bool:
    """Whether a smooth is of the same variables as another, or a surface over that one's."""
    own, theirs = set(smooth.variables), set(other.variables)
    wider = own > theirs and not (smooth.is_grouped or other.is_grouped)
    return smooth.by == other.by and (wider or own == theirs)


def _is_redundant(smooth: Smooth, present: Smooth) -> bool:
    same = replace(smooth, reduced=False) == replace(present, reduced=False)
    return same or (_covers(present, smooth) and not _covers(smooth, present))


def _drop_smooths(terms: Terms) -> Iterator[Move]:
    for smooth in terms.smooths:
        rest = replace(terms, smooths=tuple(other for other in terms.smooths if other != smooth))
        part = linear_part(smooth)
        has_line = len(part) > (smooth.by is not None)
        yield Move(
            f"make {smooth} linear" if has_line else f"drop {smooth}", rest.with_fixed(*part)
        )
        if len(smooth.margins) > 1 and not smooth.is_grouped:
            apart = [
                replace(m, k=margin_dimension(m.k, len(m.variables), m.knots), by=smooth.by)
                for m in smooth.margins
            ]
            new = (m for m in apart if not any(_covers(other, m) for other in rest.smooths))
            yield Move(f"make {smooth} additive", replace(rest, smooths=(*rest.smooths, *new)))


def _name(term: Term) -> str:
    return ":".join(map(str, term)) or "the intercept"
