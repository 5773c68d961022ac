"""Reduce smooths to their unpenalised parts, and say so in the formula."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lmm.design.data.values import Factor, Variable, take
from lmm.design.design import Design
from lmm.design.matrices.collinearity import dependent_columns
from lmm.design.matrices.columns import layout_of
from lmm.design.matrices.fixed import fixed_part
from lmm.design.matrices.smooths import FittedSmooth, SmoothColumns
from lmm.design.variables.evaluation import Evaluator
from lmm.errors import DataError
from lmm.formula import Expression, Formula, Name, Smooth, Term, parse_formula
from lmm.formula.expression import Call, Chain, Number, Parentheses, Subscript, call
from lmm.runtime.arrays import as_dense, columns_of, side_by_side


def restate_smooths(design: Design) -> Design:
    """Bring the formula into line with smooths that have lost their random terms.

    A smooth with no penalised curve left becomes ordinary terms where those give the same model.
    Otherwise, as when centring matters for want of an intercept, it is marked `reduced`.
    """
    marked = {
        written: _marked(written, _curves(design, written)) for written in design.formula.smooths
    }
    smooths = tuple(replace(smooth, written=marked[smooth.written]) for smooth in design.smooths)
    design = replace(
        design,
        formula=replace(design.formula, smooths=tuple(marked.values())),
        coding=replace(design.coding, smooths=smooths),
    )
    for written in marked.values():
        if written.reduced is True:
            design = _with_ordinary_terms(design, written) or design
    return design


def _curves(design: Design, written: Smooth) -> list[FittedSmooth]:
    return [smooth for smooth in design.smooths if smooth.written == written]


def _marked(written: Smooth, curves: Sequence[FittedSmooth]) -> Smooth:
    if all(curve.term is None for curve in curves):
        return replace(written, reduced=True)
    gone = [
        curve.name_of(part)
        for curve in curves
        for part in (curve.spline.parts if curve.terms else [""])
        if not curve.terms or part not in curve.parts
    ]
    return replace(written, reduced=tuple(gone) or False)


def _with_ordinary_terms(design: Design, written: Smooth) -> Design | None:
    """The design with polynomial terms for a reduced smooth, if they span the same columns."""
    formula = _rewritten(design.formula, written, _polynomial(_curves(design, written)))
    others = [
        SmoothColumns(
            s,
            as_dense(columns_of(design.X, s.fixed)),
            tuple(design.terms[t] for t in s.terms),
        )
        for s in design.smooths
        if s.written != written
    ]
    coding, weighted = design.coding, design.weights > 0
    evaluator = Evaluator(design.data, coding.memories, coding.constants)
    needed = {v for term in formula.fixed for v in term}
    variables = {v: _as_fitted(design, v, evaluator) for v in needed}
    if not all(np.isfinite(v).all() for v in variables.values() if isinstance(v, np.ndarray)):
        return None
    layouts = {v: layout_of(variable) for v, variable in variables.items()} | coding.layouts
    try:
        part = fixed_part(formula, variables, layouts, others, len(coding.terms), weighted)
    except DataError:  # a product overflows
        return None
    both = side_by_side(part.X, design.X)[weighted]
    if not part.X.shape[1] == design.X.shape[1] == len(dependent_columns(both)):
        return None
    coding = replace(coding, fixed=part.columns, smooths=part.smooths, layouts=layouts)
    return replace(design, formula=formula, X=part.X, fixed_names=part.names, coding=coding)


def _as_fitted(design: Design, expression: Expression, evaluator: Evaluator) -> Variable:
    variable = take(evaluator.variable(expression), design.rows)
    if isinstance(variable, Factor):
        return variable.with_levels(design.coding.layouts[expression].names)
    return variable


def _rewritten(formula: Formula, written: Smooth, terms: Sequence[Term]) -> Formula:
    """The formula with terms for a smooth, read back so that interactions have R's labels."""
    present = set(map(frozenset, formula.fixed))
    fixed = (*formula.fixed, *(term for term in terms if frozenset(term) not in present))
    smooths = tuple(smooth for smooth in formula.smooths if smooth != written)
    return parse_formula(str(replace(formula, fixed=fixed, smooths=smooths)))


def _polynomial(curves: Sequence[FittedSmooth]) -> list[Term]:
    """The unpenalised part of a smooth as terms: `x + I(x^2)`, `x + z + x:z` or `w + w:x`."""
    written, numeric, powers = curves[0].written, curves[0].numeric, curves[0].spline.powers
    by = () if written.by is None else (_power(written.by, 1),)
    return [
        (*by, *(_power(numeric[j], power) for j, power in Counter(powers[i]).items()))
        for i in sorted({i for curve in curves for i in curve.kept})
    ]


def _power(variable: Expression, power: int) -> Expression:
    """A power of a variable, in `I()` where a formula would misread its operators."""
    is_term = isinstance(variable, Name | Call | Subscript)
    if power == 1:
        return variable if is_term else call("I", variable)
    base = variable if is_term else Parentheses(variable)
    return call("I", Chain(base, (("^", Number(float(power))),)))
