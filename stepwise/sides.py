"""The moves of a search among side formulas: from one to another, and term by term."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lmm.formula.side import Correlation, Predictor, SideFormulas, parse_predictor
from stepwise.rules import margins
from stepwise.scope import Scope
from stepwise.terms import Move, Terms

_INTERCEPT = Predictor((), (), True, "~ 1")


def exchange_sides(terms: Terms, scope: Scope, *also: SideFormulas) -> Iterator[Move]:
    """Whole formulas have no order, so a step in either direction tries them all."""
    for part, offered in scope.sides.items():
        for side in (*offered, *also):
            new, old = getattr(side, part), getattr(terms.side, part)
            if new != old and (new or not (part == "ziformula" and scope.needs_zeros)):
                description = f"use {part} {new}" if new else f"drop {part} {old}"
                yield Move(description, _with(terms, part, new))


def add_side_terms(terms: Terms, scope: Scope) -> Iterator[Move]:
    """Each term of the start's and the candidates' formulas whose margins are there."""
    for part in ("ziformula", "dispformula") if scope.side_terms else ():
        sides = (scope.start.side, *scope.sides.get(part, ()))
        offered = [side.predictors[part] for side in sides if part in side.predictors]
        old = terms.side.predictors.get(part, _INTERCEPT)
        if offered and part == "ziformula" and not terms.side.ziformula:
            yield Move("add ziformula ~ 1", _with(terms, part, _INTERCEPT))
        present = set(map(frozenset, old.terms))
        for term in (term for predictor in offered for term in predictor.terms):
            if frozenset(term) not in present and present.issuperset(margins(frozenset(term))):
                new = old.with_terms((*old.terms, term))
                yield Move(f"add {':'.join(map(str, term))} to {part}", _with(terms, part, new))


def drop_side_terms(terms: Terms, scope: Scope) -> Iterator[Move]:
    """Each term that no other contains, and at last the zero inflation itself."""
    for part, old in terms.side.predictors.items() if scope.side_terms else ():
        for term in old.terms:
            if not any({*term} < {*other} for other in old.terms):
                left = old.with_terms(other for other in old.terms if other != term)
                new = parse_predictor(part, str(left))
                yield Move(f"drop {':'.join(map(str, term))} from {part}", _with(terms, part, new))
        if part == "ziformula" and not (old.terms or scope.needs_zeros):
            yield Move(f"drop {part} {old}", _with(terms, part, None))


def _with(terms: Terms, part: str, new: Predictor | Correlation | None) -> Terms:
    changed: dict[str, Any] = {part: new}
    return replace(terms, side=replace(terms.side, **changed))
