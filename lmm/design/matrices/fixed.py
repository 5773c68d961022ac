"""Assemble X from the ordinary terms and the unpenalised parts of the smooths."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from lmm.design.data.values import Variable
from lmm.design.matrices.collinearity import dependent_columns
from lmm.design.matrices.columns import Column, Layout, column_name, plan_columns
from lmm.design.matrices.compressed import model_matrix
from lmm.design.matrices.smooths import FittedSmooth, SmoothColumns
from lmm.formula import Expression, Formula
from lmm.runtime.arrays import Bools, ModelMatrix, columns_of, side_by_side


class FixedPart(NamedTuple):
    """X with its labels and recipes, and the labels of the columns left out as collinear."""

    X: ModelMatrix
    names: tuple[str, ...]
    columns: tuple[Column, ...]
    smooths: tuple[FittedSmooth, ...]
    dropped: list[str]


def fixed_part(
    formula: Formula,
    variables: Mapping[Expression, Variable],
    layouts: Mapping[Expression, Layout],
    smooths: Sequence[SmoothColumns],
    first_term: int,
    weighted: Bools,
) -> FixedPart:
    """X, and each smooth with its place in X and among the random terms, from `first_term` on."""
    columns = plan_columns(formula.fixed, formula.intercept, layouts)
    unpenalised = (columns for _, columns, _ in smooths)
    X = side_by_side(model_matrix(columns, variables, len(weighted)), *unpenalised)
    names = list(map(column_name, columns))
    dependent = set(dependent_columns(X if weighted.all() else X[weighted]))
    independent = [j for j in range(X.shape[1]) if j not in dependent]

    placed = []
    for smooth, _, terms in smooths:
        own = dict(enumerate(smooth.kept, start=len(names)))
        names += [f"{smooth.label}Fx{j + 1}" for j in smooth.kept]
        placed.append(
            replace(
                smooth,
                fixed=tuple(independent.index(j) for j in own if j not in dependent),
                kept=tuple(own[j] for j in own if j not in dependent),
                term=first_term if terms else None,
            )
        )
        first_term += len(terms)
    return FixedPart(
        X=columns_of(X, independent) if dependent else X,
        names=tuple(names[j] for j in independent),
        columns=tuple(column for j, column in enumerate(columns) if j not in dependent),
        smooths=tuple(placed),
        dropped=[names[j] for j in sorted(dependent)],
    )
