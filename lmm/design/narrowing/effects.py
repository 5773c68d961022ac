"""Leaving out some of a design's random effects, or keeping only combinations of them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from lmm.design.coding import Coding
from lmm.design.design import Design
from lmm.design.matrices.columns import column_name, layout_of
from lmm.design.matrices.terms import RandomTerm, TermCoding
from lmm.design.narrowing.spelling import bar_for, combined
from lmm.design.narrowing.unpenalised import restate_smooths
from lmm.design.variables.evaluation import Evaluator
from lmm.runtime.arrays import Floats


def keep_effects(design: Design, keep: Sequence[Sequence[bool]]) -> Design:
    """The design with only some columns of its random terms.

    Parameters
    ----------
    keep
        A mask over the columns of each term. A term with none left disappears. The columns
        of a smooth's term stay or go together, and the last to go leave its unpenalised part.

    Returns
    -------
    Design
        On the same rows, with the columns named and ordered as they were. Its formula, fitted
        afresh to those rows, gives the same columns in the same order. The unpenalised part of
        a smooth becomes ordinary terms where it can, so X may change, but not its span.
    """
    if [len(mask) for mask in keep] != [len(term.names) for term in design.terms]:
        raise ValueError("keep must have a mask for each term, with an entry for each column")
    if all(all(mask) for mask in keep):
        return design
    bars = len(design.coding.terms)
    if any(any(mask) != all(mask) for mask in keep[bars:]):
        raise ValueError("the columns of a smooth share one variance, so keep all or none")
    terms, recipes = [], []
    for term, recipe, mask in zip(design.terms, design.coding.terms, keep, strict=False):
        if any(mask):
            values = np.ascontiguousarray(term.values[:, np.flatnonzero(mask)])
            names = tuple(compress(term.names, mask))
            narrow = replace(term, names=names, values=values).with_rank(term.rank)
            terms.append(narrow.with_covariance(term.covariance and term.covariance.among(mask)))
            recipes.append(TermCoding(recipe.grouping, tuple(compress(recipe.columns, mask))))
    places: dict[int, int] = {}
    for j in range(bars, len(keep)):
        if all(keep[j]):
            places[j] = len(terms)
            terms.append(design.terms[j])
    smooths = tuple(smooth.moved(places) for smooth in design.smooths)
    narrowed = _with_terms(
        design, terms, replace(design.coding, terms=tuple(recipes), smooths=smooths)
    )
    return narrowed if all(map(all, keep[bars:])) else restate_smooths(narrowed)


def combine_effects(design: Design, position: int, combinations: Floats, rank: int) -> Design:
    """The design in which one bar term has combinations of its effects, and a limited rank.

    Each column of `combinations` gives a new effect. The identity keeps them as they are.
    """
    term, recipe, coding = design.terms[position], design.coding.terms[position], design.coding
    columns = tuple(combined(recipe.columns, x, coding.layouts) for x in combinations.T)
    new = [column[0].variable for column in columns if column not in recipe.columns]
    if new:
        evaluator = Evaluator(
            design.data.take(design.rows), dict(coding.memories), coding.constants
        )
        layouts = coding.layouts | {v: layout_of(evaluator.variable(v)) for v in new}
        coding = replace(coding, layouts=layouts, memories=evaluator.memories)
    terms, recipes = list(design.terms), list(coding.terms)
    names, values = tuple(map(column_name, columns)), term.values @ combinations
    terms[position] = replace(term, names=names, values=values).with_rank(rank)
    recipes[position] = TermCoding(recipe.grouping, columns)
    return _with_terms(design, terms, replace(coding, terms=tuple(recipes)))


def hold_correlation(design: Design, position: int, rho: float) -> Design:
    """The design in which a structured term's correlation is known."""
    terms, covariance = list(design.terms), design.terms[position].covariance
    terms[position] = terms[position].with_covariance(covariance and replace(covariance, rho=rho))
    return _with_terms(design, terms, design.coding)


def _with_terms(design: Design, terms: Sequence[RandomTerm], coding: Coding) -> Design:
    """The design with other random terms, and a formula that says so."""
    pairs = zip(coding.terms, terms, strict=False)
    bars = (
        replace(bar_for(recipe, coding.layouts), rank=term.rank, covariance=term.covariance)
        for recipe, term in pairs
    )
    formula = design.formula.with_bars(bars)
    return replace(design, formula=formula, terms=tuple(terms), coding=coding)
