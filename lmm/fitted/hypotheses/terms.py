"""The hypothesis that stands for each term of a formula, and the table of their tests."""

import math
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg

from lmm.design.data.labels import listing
from lmm.design.matrices.columns import Column, Layout, Part
from lmm.engine.problem import Fit
from lmm.errors import MixedCaicWarning, OptionError, notify
from lmm.fitted.hypotheses.estimable import AllColumns
from lmm.fitted.hypotheses.inference import UNTESTED, Inference, inference_for, table_of
from lmm.fitted.hypotheses.smooths import MOST_GROUPED_COLUMNS, smooth_tests
from lmm.formula import Expression, Term
from lmm.runtime.arrays import Floats, as_dense

_TYPES = {2: 2, 3: 3, "2": 2, "3": 3, "II": 2, "III": 3}


def term_tests(fit: Fit, kind: int | str, ddf: str) -> pd.DataFrame:
    """A row for each fixed term, and then for each smooth."""
    if not isinstance(kind, int | np.integer | str) or kind not in _TYPES:
        raise OptionError(f"type must be 2 or 3, not {kind!r}")
    inference, fixed = inference_for(fit, ddf), fit.design.formula.fixed
    columns = AllColumns(fit.design) if _TYPES[kind] == 3 else None
    tests = {}
    for term in sorted(fixed, key=len):
        L = _type_3(fit, term, columns) if columns else _type_2(inference, term)
        if not (len(L) or any({*other} > {*term} for other in fixed)):
            L = _type_2(inference, term)  # what empty cells leave of a highest interaction
        if len(L) > 1 and len(fixed) == 1:
            L = _sequential(fit, L)
        tests[":".join(map(str, term))] = inference.test(L) if len(L) else UNTESTED
    if lost := [name for name, test in tests.items() if test is UNTESTED]:
        advice = "; type=2 may have one" if columns else ""
        message = f"there is no test of {listing(lost, 10)}, which the data do not determine"
        notify(message + advice, MixedCaicWarning)
    smooths = smooth_tests(fit)
    if lost := [name for name, test in smooths.items() if test is UNTESTED]:
        notify(
            f"there is no test of {listing(lost, 10)}: a smooth needs columns of its own, and at "
            f"most {MOST_GROUPED_COLUMNS:,} if it has groups; use compare",
            MixedCaicWarning,
        )
    return table_of(tests | smooths, fit).rename_axis("term")


def _sequential(fit: Fit, L: Floats) -> Floats:
    """The same hypothesis, with each row freed of the later ones by least squares.

    Satterthwaite's df depend slightly on the rows. These are lmerTest's for a model's only term.
    """
    (R,) = linalg.qr((L[::-1] @ fit.problem.fixed.transform).T, mode="r")
    unit = R[: len(L)] / R.diagonal()[:, None]
    return np.asarray(linalg.solve_triangular(unit, L[::-1], trans="T")[::-1])


def _variables(column: Column) -> frozenset[Expression]:
    return frozenset(part.variable for part in column)


def _contains(outer: frozenset[Expression], term: Term, layouts: dict[Expression, Layout]) -> bool:
    """Whether it is the term with further factors."""
    return outer > {*term} and all(layouts[v].contrasts for v in outer.difference(term))


def _type_2(inference: Inference, term: Term) -> Floats:
    """The term given all others but those that contain it.

    As in lmerTest, "given" is by least squares in a linear model. As in car, it is by the
    estimates' covariance in any other, where a term with a further covariate contains this one too.
    """
    design, p = inference.fit.design, inference.fit.beta.size
    own, outer = np.zeros((2, p), bool)
    for j, variables in enumerate(map(_variables, design.coding.fixed)):
        own[j] = variables == {*term}
        outer[j] = _contains(variables, term, design.coding.layouts)
        outer[j] |= inference.is_asymptotic and variables > {*term}
    L, k = np.eye(p)[own], np.count_nonzero(own)
    if not (outer.any() and k):
        return L
    if inference.is_asymptotic:
        V = inference.covariance(np.eye(p))
        L[:, outer] = -np.linalg.solve(V[np.ix_(outer, outer)], V[np.ix_(outer, own)]).T
        return L
    order, first = np.argsort(own + 2 * outer, kind="stable"), np.count_nonzero(~(own | outer))
    (R,) = linalg.qr(as_dense(design.X)[design.weights > 0][:, order], mode="r")
    L[:, order] = R[first : first + k] / R.diagonal()[first : first + k, None]
    return L


def _type_3(fit: Fit, term: Term, whole: AllColumns) -> Floats:
    """Its effects, averaged equally over the other factors, where the other covariates are zero.

    They do not depend on the factors' contrasts. There are no rows if empty cells hide some.
    """
    layouts, columns = fit.design.coding.layouts, whole.columns
    own = [column for column in columns if _variables(column) == {*term}]
    counts = {v: len({part for c in own for part in c if part.variable == v}) for v in term}
    choices = [_differences(max(len(layouts[v].names), 1), counts[v]) for v in term]
    rows = [dict(zip(term, row, strict=True)) for row in product(*choices)]
    L = np.zeros((len(rows), len(columns)))
    for j, column in enumerate(columns):
        if (variables := _variables(column)) == {*term} or _contains(variables, term, layouts):
            values = {part.variable: _by_level(part, layouts[part.variable]) for part in column}
            for i, row in enumerate(rows):
                L[i, j] = math.prod(x @ row[v] if v in row else x.mean() for v, x in values.items())
    if whole.excess(L).any():
        return np.empty((0, fit.beta.size))
    return np.pad(L[:, whole.kept], [(0, 0), (0, fit.beta.size - whole.kept.sum())])


def _differences(levels: int, columns: int) -> Floats:
    """Each level, or if a variable has fewer columns, each level less the first."""
    each = np.eye(levels)
    return each if columns == levels else each[1:] - each[0]


def _by_level(part: Part, layout: Layout) -> Floats:
    """A part's value at each level of its factor, or which column of its variable it is."""
    if part.contrast is not None:
        return np.array(part.contrast)
    return np.asarray(np.arange(max(len(layout.names), 1)) == (part.index or 0), float)
