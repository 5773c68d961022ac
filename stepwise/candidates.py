"""What the caller offers to a search, read from text."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, combinations
from typing import TypeAlias

from lmm.design import Design
from lmm.design.data.table import find_column
from lmm.errors import MixedCaicError, OptionError
from lmm.formula import Expression, Name, Smooth, columns_in
from lmm.formula.expression import Chain
from lmm.formula.side import SideFormulas, parse_side
from lmm.formula.smooth import smooth_in

Sides: TypeAlias = dict[str, tuple[SideFormulas, ...]]
"""The values offered for each side formula that has any."""

Crossed: TypeAlias = tuple[Name, ...]
"""One column, or the columns of an interaction."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The variables that the caller offers for each role."""

    groups: tuple[Expression, ...]
    slopes: tuple[Crossed, ...]
    fixed: tuple[Crossed, ...]
    smooths: tuple[Smooth, ...] = ()
    smoothed: tuple[Name, ...] = ()  # the columns that those need
    sides: Sides = field(default_factory=dict)

    @property
    def effects(self) -> tuple[Name, ...]:
        """The candidates that would be covariates."""
        return tuple(dict.fromkeys(chain(*self.slopes, *self.fixed, self.smoothed)))

    @property
    def labels(self) -> tuple[Name, ...]:
        """The columns that would make grouping factors."""
        return tuple(dict.fromkeys(Name(c) for group in self.groups for c in columns_in(group)))


def listed(option: str, texts: Iterable[str] | None) -> list[str]:
    """The names that an option has, each once and in a fixed order."""
    if texts is None:
        return []
    each = list(texts) if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
    for text in each:
        if not isinstance(text, str):
            raise TypeError(f"{option} takes column names as text, not {text!r}")
    # A set has a different order in every process, and the order settles exact ties.
    return sorted(each) if isinstance(texts, set | frozenset) else list(dict.fromkeys(each))


def listed_sides(texts: Iterable[str | None] | None) -> list[str | None]:
    """The same for the values of a side formula, among which None stands for having none."""
    each: list[str | None] = [texts] if isinstance(texts, str) else list(texts or ())
    return sorted(each, key=str) if isinstance(texts, set | frozenset) else each


def read_candidates(
    design: Design, groups: list[str], slopes: list[str], fixed: list[str]
) -> Candidates:
    """Find the candidates among the columns of the model's data."""
    with _about("group_candidates"):
        factors = tuple(group for text in groups for group in _nest(text, design))
    with _about("slope_candidates"):
        effects = tuple(_crossed(text, design) for text in slopes)
    with _about("fixed_candidates"):
        spelled = (text for text in fixed if text not in design.data.columns)
        smooths = {text: smooth for text in spelled if (smooth := smooth_in(text))}
        terms = tuple(_crossed(text, design) for text in fixed if text not in smooths)
        needed = (name for s in smooths.values() for v in s.expressions for name in columns_in(v))
        smoothed = tuple(_column(c, design) for c in needed if c not in design.coding.constants)
    return Candidates(factors, effects, terms, tuple(smooths.values()), smoothed)


def read_sides(offers: Mapping[str, list[str | None]]) -> Sides:
    """Read the candidates for each side formula."""
    return {
        part: tuple(parse_candidate(part, text) for text in texts)
        for part, texts in offers.items()
        if texts
    }


def parse_candidate(part: str, text: str | None) -> SideFormulas:
    """One of them. A predictor may come without its '~'."""
    bare = part != "correlation" and isinstance(text, str) and "~" not in text
    return parse_side(**{part: f"~ {text}" if bare else text})


def parts_of(text: str, separators: str) -> list[str]:
    """The names that a candidate joins, if it is not itself the name of a column."""
    return [part.strip() for part in re.split(f"[{separators}]", text)]


def with_margins(term: Crossed) -> Iterator[Crossed]:
    """The terms that `a * b * ...` stands for, lowest first."""
    return chain(*(combinations(term, order + 1) for order in range(len(term))))


@contextmanager
def _about(option: str) -> Iterator[None]:
    try:
        yield
    except MixedCaicError as error:
        raise type(error)(f"{option}: {error}") from None


def _column(name: str, design: Design) -> Name:
    if name not in design.data.columns:
        find_column(design.data, name)  # raises, with a suggestion
    if Name(name) == design.formula.response:
        raise OptionError(f"{name!r} is the response, so it cannot be a candidate")
    return Name(name)


def _split(text: str, separators: str, design: Design) -> list[str]:
    return [text] if text in design.data.columns else parts_of(text, separators)


def _crossed(text: str, design: Design, separators: str = ":*") -> Crossed:
    names = tuple(_column(name, design) for name in _split(text, separators, design))
    _require_distinct(text, names)
    return names


def _nest(text: str, design: Design) -> Iterator[Expression]:
    """The grouping factors of `a/b`, named as in lme4: `a` and `b:a`."""
    names: Crossed = ()
    for level in _split(text, "/", design):
        first, *rest = names = _crossed(level, design, ":") + names
        _require_distinct(text, names)
        yield Chain(first, tuple((":", name) for name in rest)) if rest else first


def _require_distinct(text: str, names: Crossed) -> None:
    if len(set(names)) < len(names):
        raise OptionError(f"{text!r} names one column twice")
