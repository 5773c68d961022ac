"""Grouping factors: the combinations of labels that occur, in lme4's order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm.design.data.labels import positions
from lmm.design.data.values import Factor, rank_integers
from lmm.formula.expression import Expression
from lmm.runtime.arrays import Ints


@dataclass(frozen=True, eq=False)
class Grouping:
    """How rows are assigned to the levels of a grouping factor such as `cask:batch`.

    Attributes
    ----------
    variables, labels
        The variables that are crossed, and the levels of each.
    cells
        Row j holds the level of each variable in group j. New rows are matched on these, as joined
        labels are ambiguous when a label has a colon in it.
    """

    expression: Expression
    variables: tuple[Expression, ...]
    labels: tuple[tuple[str, ...], ...]
    cells: Ints

    def levels(self) -> tuple[str, ...]:
        """The label of each group."""
        return self.labels[0] if len(self.labels) == 1 else _joined(self.labels, self.cells)

    def locate(self, factors: Sequence[Factor]) -> tuple[Ints, tuple[str, ...]]:
        """The groups of complete new rows, and the labels of the groups that are not known.

        Unknown groups are numbered on from the known ones.
        """
        known = len(self.cells)
        new_codes, new_cells = cross([factor.codes for factor in factors])
        translated = [
            positions(factor.levels, labels)[column]
            for factor, labels, column in zip(factors, self.labels, new_cells.T, strict=True)
        ]
        # Crossing old and new cells together gives equal cells the same number.
        both = np.concatenate([self.cells, np.column_stack(translated)]) + 1
        numbers, distinct = cross(list(both.T))
        group_of = np.full(len(distinct), -1, dtype=np.int32)
        group_of[numbers[:known]] = np.arange(known)

        groups = group_of[numbers[known:]]
        unseen = groups < 0
        groups[unseen] = known + np.arange(np.count_nonzero(unseen))
        return groups[new_codes], _joined([f.levels for f in factors], new_cells[unseen])


def cross(codes: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Number the combinations of codes that occur, with the first code varying slowest.

    Returns the number of each row's combination, and the combinations, one to a row.
    """
    numbers, keys = rank_integers(codes[0])
    cells = keys[:, None]
    for column in codes[1:]:
        size = int(column.max(initial=0)) + 1
        numbers, keys = rank_integers(numbers.astype(np.int64) * size + column)
        cells = np.column_stack([cells[keys // size], keys % size])
    return numbers, cells.astype(np.int32)


def group_rows(
    expression: Expression, variables: Sequence[Expression], factors: Sequence[Factor]
) -> tuple[Grouping, Ints]:
    """The grouping that complete rows define, and the group of each row."""
    factors = [factor.without_unused_levels() for factor in factors]
    if len(factors) == 1:
        codes = factors[0].codes
        cells: Ints = np.arange(len(factors[0].levels), dtype=np.int32)[:, None]
    else:
        codes, cells = cross([factor.codes for factor in factors])
    labels = tuple(factor.levels for factor in factors)
    return Grouping(expression, tuple(variables), labels, cells), codes


def _joined(labels: Sequence[tuple[str, ...]], cells: Ints) -> tuple[str, ...]:
    parts = [map(names.__getitem__, j) for names, j in zip(labels, cells.T.tolist(), strict=True)]
    return tuple(map(":".join, zip(*parts, strict=True)))
