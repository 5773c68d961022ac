"""Which combinations of a formula's columns the data determine, when some were dropped."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lmm.design import Design
from lmm.design.coding import code_rows
from lmm.design.matrices.columns import Column, plan_columns
from lmm.errors import collected
from lmm.runtime.arrays import Bools, Floats, as_dense

# Relative to the size of its parts, a dropped column is its combination of the others to this.
_SAME = 1e-6


class AllColumns:
    """The ordinary columns of a design's formula, with those that were dropped as collinear."""

    def __init__(self, design: Design) -> None:
        self._design, formula = design, design.formula
        self.columns: tuple[Column, ...] = plan_columns(
            formula.fixed, formula.intercept, design.coding.layouts
        )
        kept = set(design.coding.fixed)
        self.kept: Bools = np.array([column in kept for column in self.columns], bool)
        if not self.kept.all():
            X = self.on(design.data.take(design.rows[design.weights > 0]))
            self._sizes = np.sqrt((X**2).mean(axis=0))
            self._sizes[self._sizes == 0] = 1
            X /= self._sizes
            self._aliases = np.linalg.lstsq(X[:, self.kept], X[:, ~self.kept])[0]

    def on(self, frame: pd.DataFrame) -> Floats:
        """Their values on any rows."""
        coding = replace(self._design.coding, fixed=self.columns, smooths=(), offsets=())
        with collected():
            return np.array(as_dense(code_rows(coding, frame, [], np.zeros(len(frame))).X))

    def excess(self, L: Floats) -> Floats:
        """What each combination asks of the dropped columns beyond what the kept ones imply."""
        if self.kept.all():
            return np.empty((len(L), 0))
        L = L / self._sizes
        excess = L[:, ~self.kept] - L[:, self.kept] @ self._aliases
        rounding = _SAME * np.abs(L).sum(axis=1, keepdims=True)
        return np.where(np.abs(excess) > rounding, excess, 0.0)
