"""The design of a mixed model: everything that the formula and the data determine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from lmm.arrays import Floats, Ints
from lmm.design.coding import Coding, NewRows, TermCoding, code_rows
from lmm.design.columns import column_name, layout_of
from lmm.design.evaluation import Evaluator
from lmm.design.reduction import restate_smooths
from lmm.design.response import Response, read_new_response
from lmm.design.smooths import FittedSmooth
from lmm.design.spelling import bar_for, combined
from lmm.design.table import Data
from lmm.design.terms import RandomTerm
from lmm.formula import Formula


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The rows, matrices and term structure of a model. Its arrays are read-only and C-ordered.

    Attributes
    ----------
    data
        A private copy of the caller's whole frame.
    rows, index
        The positions in `data` of the rows used, and their labels.
    X, fixed_names
        The fixed-effects matrix, of full column rank and perhaps with no columns, and R's labels.
    terms
        The bar terms in lme4's order, and then the penalised columns of each smooth.
    offset, offset_argument
        The whole offset, and the part of it that came from the `offset` argument, if any.
    coding
        The recipe by which `code` treats new data.
    """

    formula: Formula
    data: pd.DataFrame
    rows: Ints
    index: pd.Index[Any]
    response: Response
    X: Floats
    fixed_names: tuple[str, ...]
    terms: tuple[RandomTerm, ...]
    weights: Floats
    offset: Floats
    offset_argument: Floats | None
    coding: Coding

    def __post_init__(self) -> None:
        arrays = [self.rows, self.response.values, self.X, self.weights, self.offset]
        arrays += [array for term in self.terms for array in (term.codes, term.values)]
        for array in (*arrays, self.offset_argument):
            if array is not None:
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled arrays are writeable, so lock them again."""
        self.__dict__.update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        return f"<Design of {str(self.formula)!r} on {len(self.rows)} rows>"

    @property
    def smooths(self) -> tuple[FittedSmooth, ...]:
        """Each curve or surface, in the order of the formula."""
        return self.coding.smooths

    def keep_effects(self, keep: Sequence[Sequence[bool]]) -> Design:
        """The design with only some columns of its random terms.

        Parameters
        ----------
        keep
            A mask over the columns of each term. A term with none left disappears. A smooth's
            columns stay or go together, and leave its unpenalised part.

        Returns
        -------
        Design
            On the same rows, with the columns named and ordered as they were. Its formula, fitted
            afresh to those rows, gives the same columns in the same order. The unpenalised part of
            a smooth becomes ordinary terms where it can, so X may change, but not its span.
        """
        if [len(mask) for mask in keep] != [len(term.names) for term in self.terms]:
            raise ValueError("keep must have a mask for each term, with an entry for each column")
        if all(all(mask) for mask in keep):
            return self
        bars = len(self.coding.terms)
        if any(any(mask) != all(mask) for mask in keep[bars:]):
            raise ValueError("the columns of a smooth share one variance, so keep all or none")
        terms, recipes = [], []
        for term, recipe, mask in zip(self.terms, self.coding.terms, keep, strict=False):
            if any(mask):
                values = np.ascontiguousarray(term.values[:, np.flatnonzero(mask)])
                names = tuple(compress(term.names, mask))
                terms.append(replace(term, names=names, values=values).with_rank(term.rank))
                recipes.append(TermCoding(recipe.grouping, tuple(compress(recipe.columns, mask))))
        places: dict[int | None, int] = {}
        for j in range(bars, len(keep)):
            if all(keep[j]):
                places[j] = len(terms)
                terms.append(self.terms[j])
        smooths = tuple(replace(smooth, term=places.get(smooth.term)) for smooth in self.smooths)
        design = self._with_terms(
            terms, replace(self.coding, terms=tuple(recipes), smooths=smooths)
        )
        return design if all(map(all, keep[bars:])) else restate_smooths(design)

    def narrow(self, position: int, combinations: Floats, rank: int) -> Design:
        """The design in which one bar term has combinations of its effects, and a limited rank.

        Each column of `combinations` gives a new effect. The identity keeps them as they are.
        """
        term, recipe, coding = self.terms[position], self.coding.terms[position], self.coding
        columns = tuple(combined(recipe.columns, x, coding.layouts) for x in combinations.T)
        new = [column[0].variable for column in columns if column not in recipe.columns]
        if new:
            evaluator = Evaluator(
                self.data.take(self.rows), dict(coding.memories), coding.constants
            )
            layouts = coding.layouts | {v: layout_of(evaluator.variable(v)) for v in new}
            coding = replace(coding, layouts=layouts, memories=evaluator.memories)
        terms, recipes = list(self.terms), list(coding.terms)
        names, values = tuple(map(column_name, columns)), term.values @ combinations
        terms[position] = replace(term, names=names, values=values).with_rank(rank)
        recipes[position] = TermCoding(recipe.grouping, columns)
        return self._with_terms(terms, replace(coding, terms=tuple(recipes)))

    def _with_terms(self, terms: Sequence[RandomTerm], coding: Coding) -> Design:
        """The design with other random terms, and a formula that says so."""
        pairs = zip(coding.terms, terms, strict=False)
        bars = (replace(bar_for(recipe, coding.layouts), rank=term.rank) for recipe, term in pairs)
        formula = self.formula.with_bars(bars)
        return replace(self, formula=formula, terms=tuple(terms), coding=coding)

    def code(
        self, newdata: Data, *, terms: Sequence[int] | None = None, offset: Any = None
    ) -> NewRows:
        """Code new data with this design's levels, contrasts and transforms.

        Parameters
        ----------
        newdata
            It needs only the columns of the fixed part, the offsets and the terms asked for.
        terms
            Positions in `self.terms` of the random terms wanted. By default, all of them.
        offset
            A column name or an array, in place of the `offset` argument of the fit. It is required
            if that was an array.

        Raises
        ------
        DataError
            If a factor among the effects has an unseen level. Unseen groups are only reported.
        """
        positions = range(len(self.terms))
        wanted = positions if terms is None else [positions[j] for j in terms]
        return code_rows(self.coding, newdata, wanted, offset)

    def read_response(self, newresp: Any) -> Response:
        """Read new values for the response.

        Parameters
        ----------
        newresp
            Numbers, booleans, labels of a factor response, or two columns, on the scale of the
            left-hand side. There is one for each row used, or one for each row of the data. A
            Series or DataFrame is matched by its index.
        """
        return read_new_response(newresp, self.response, self.rows, self.data.index)
