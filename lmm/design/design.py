"""The design of a mixed model: everything that the formula and the data determine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lmm.design.coding import Coding, NewRows, code_rows
from lmm.design.data.table import Data
from lmm.design.matrices.smooths import FittedSmooth
from lmm.design.matrices.terms import RandomTerm
from lmm.design.side import NO_SIDE, Side, code_side, evaluate_side
from lmm.design.variables.evaluation import Evaluator
from lmm.design.variables.missing import find_gaps
from lmm.design.variables.response import Response, read_new_response
from lmm.formula import Formula
from lmm.runtime.arrays import Bools, Floats, Ints, ModelMatrix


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
    side
        The dispersion, the structural zeros and the correlations of the residuals, if modelled.
    """

    formula: Formula
    data: pd.DataFrame
    rows: Ints
    index: pd.Index[Any]
    response: Response
    X: ModelMatrix
    fixed_names: tuple[str, ...]
    terms: tuple[RandomTerm, ...]
    weights: Floats
    offset: Floats
    offset_argument: Floats | None
    coding: Coding
    side: Side = NO_SIDE

    def __post_init__(self) -> None:
        X = self.X if isinstance(self.X, np.ndarray) else self.X.data
        arrays = [self.rows, self.response.values, X, self.weights, self.offset]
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

    @property
    def is_ordinary(self) -> bool:
        """Whether it is a linear model or a GLM, without random terms or side formulas."""
        return not (self.terms or self.side.formulas)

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

    def code_side(self, side: Side, frame: pd.DataFrame, missing: Bools) -> tuple[Side, Bools]:
        """A part of its side on the complete rows of new data, and the rows now known to miss."""
        evaluator = Evaluator(frame, self.coding.memories, self.coding.constants)
        values = evaluate_side(side.formulas, evaluator, side)
        rows = np.flatnonzero(~(missing := missing | find_gaps(values.sources(), evaluator).rows))
        return code_side(side, values.at(rows), frame.index[rows]), missing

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
