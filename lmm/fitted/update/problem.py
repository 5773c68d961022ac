"""The problem of an updated model: its options, its design, and the rows and response it keeps."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lmm.design import Design, build_design
from lmm.design.data.table import Data, read_vector
from lmm.design.matrices.smooths import Bases
from lmm.engine.factor.symbolic import Backend, check_backend
from lmm.engine.problem import Problem
from lmm.errors import OptionError, collected, notify
from lmm.fitted.update.formula import edit_formula
from lmm.formula import Formula, columns_in
from lmm.formula.side import SideFormulas, parse_side
from lmm.runtime.arrays import Floats
from lmm.runtime.blas import single_threaded_blas
from lmm.runtime.options import check_flag


def updated_problem(
    old: Problem,
    build: Callable[..., Problem],
    formula: str | None,
    data: Data | None,
    weights: Any,
    offset: Any,
    side: dict[str, Any],
    changes: dict[str, Any],
    backend: Backend | None,
) -> Problem:
    """The problem with these changes. None changes nothing, nor does `...` where None removes."""
    if backend is not None:
        check_backend(backend)
    if changes["reml"] is not None:
        check_flag("reml", changes["reml"])
    options = old.options
    if changes["family"] not in (None, old.family.name) or changes["link"] not in (
        None,
        old.family.link,
    ):
        options = {name: options[name] for name in ("family", "nagq") if name in options}
    options |= {name: value for name, value in changes.items() if value is not None}
    edited = old.design.formula if formula is None else edit_formula(old.design.formula, formula)
    texts = {name: text for name, text in side.items() if text is not ...}
    beside = parse_side(**old.design.side.formulas.texts() | texts)
    with single_threaded_blas():
        design = updated_design(old.design, edited, data, weights, offset, beside)
        return build(design, backend or old.backend, **options)


def updated_design(
    old: Design, formula: Formula, data: Data | None, weights: Any, offset: Any, side: SideFormulas
) -> Design:
    """The design of a formula. `weights` and `offset` are `...` to stay as they were."""
    if data is not None:
        weights = old.coding.column_for("weights") if weights is ... else weights
        offset = old.coding.column_for("offset") if offset is ... else offset
        return build_design(formula, data, weights=weights, offset=offset, side=side)
    if (formula, side) == (old.formula, old.side.formulas) and weights is ... and offset is ...:
        return old
    return _on_own_data(old, formula, side, {"weights": weights, "offset": offset})


def _on_own_data(
    old: Design, formula: Formula, side: SideFormulas, changes: dict[str, Any]
) -> Design:
    """What a fresh fit to the model's data would have, but for what those data do not tell.

    A selected or reduced model may use fewer rows than its formula needs, and keeps to them. A
    refitted response, and weights or an offset given as arrays, exist only on the rows used.
    """
    before, bases = _arguments(old), Bases()
    with collected():
        fresh = build_design(old.formula, old.data, **before, bases=bases, side=old.side.formulas)
    narrowed = not np.array_equal(fresh.rows, old.rows)
    own_values = fresh.response.values[np.isin(fresh.rows, old.rows)]
    refitted = not np.array_equal(own_values, old.response.values)
    keeps_response = refitted and _keeps_response(old.formula, formula)
    kept = {name: before[name] for name, value in changes.items() if value is ...}
    confined = keeps_response or any(isinstance(value, np.ndarray) for value in kept.values())

    with collected() as notices:
        design = (
            None
            if narrowed
            else build_design(formula, old.data, **changes | kept, bases=bases, side=side)
        )
    if design is None or (confined and not np.isin(design.rows, old.rows).all()):
        design = _on_rows_used(old, formula, side, changes | kept)
    else:
        for notice in notices:
            notify(str(notice), type(notice))
    if keeps_response:
        values = old.response.values[np.searchsorted(old.rows, design.rows)]
        design = replace(design, response=replace(old.response, values=values))
    return design


def _arguments(design: Design) -> dict[str, Any]:
    """`weights` and `offset` for the whole data. An array is padded with ones."""

    def argument(given: str | bool, values: Floats | None) -> str | Floats | None:
        if given is not True:
            return given or None
        full = np.ones(len(design.data))
        full[design.rows] = values
        return full

    return {
        "weights": argument(design.coding.weights_argument, design.weights),
        "offset": argument(design.coding.offset_argument, design.offset_argument),
    }


def _keeps_response(old: Formula, new: Formula) -> bool:
    """Whether a refitted response carries over. It cannot be transformed, as no column holds it."""
    if new.response != old.response and {*columns_in(new.response)} & {*columns_in(old.response)}:
        raise OptionError(
            f"the model was refitted to values of {old.response} that are not in its data; "
            f"to model {new.response}, pass data= with those values"
        )
    return new.response == old.response


def _on_rows_used(
    old: Design, formula: Formula, side: SideFormulas, arguments: dict[str, Any]
) -> Design:
    narrowed: dict[str, Any] = {
        name: x if x is None or isinstance(x, str) else read_vector(old.data, x, name)[old.rows]
        for name, x in arguments.items()
    }
    design = build_design(formula, old.data.take(old.rows), **narrowed, side=side)
    return replace(design, data=old.data, rows=old.rows[design.rows])
