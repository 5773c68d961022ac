"""Every call to formulaic: products of terms, orthogonal polynomials and contrast matrices.

formulaic evaluates its formulas as Python, so it is given placeholder names and arrays, never a
user's text. It is imported on first use, because the import takes 0.3 s and its model matrix takes
1 to 2 ms on 180 rows (7 ms with text columns), which is more than a whole small fit. For the same
reason plain sums of terms are expanded, and all columns are multiplied out, by our own code.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lmm.runtime.arrays import Floats

NumberedTerm = frozenset[int]
"""A term as the numbers of its variables."""


def combine(
    left: Sequence[NumberedTerm], operator: str, right: Sequence[NumberedTerm]
) -> list[NumberedTerm]:
    """The terms of `(left) operator (right)`, for one of the operators `:`, `*` and `/`."""
    from formulaic.parser import DefaultFormulaParser

    def spelled(terms: Sequence[NumberedTerm]) -> str:
        return " + ".join(":".join(f"v{number}" for number in sorted(term)) for term in terms)

    parser = DefaultFormulaParser(include_intercept=False)
    parsed: Any = parser.get_terms(f"({spelled(left)}) {operator} ({spelled(right)})")
    return [frozenset(int(factor.expr[1:]) for factor in term.factors) for term in parsed.root]


def orthogonal_polynomials(x: Floats, degree: int, recurrence: dict[str, Any]) -> Floats:
    """R's `poly`. An empty `recurrence` is filled from x; a filled one is applied to x."""
    from formulaic.transforms import poly

    return np.array(poly(x, degree=degree, _state=recurrence), dtype=np.float64)


def contrast_matrix(scheme: str, n_levels: int) -> Floats:
    """R's `contr.poly`, `contr.sum` or `contr.helmert`, with a row for each level."""
    from formulaic.transforms import contrasts

    schemes: dict[str, Any] = {
        "poly": contrasts.PolyContrasts,
        "sum": contrasts.SumContrasts,
        "helmert": contrasts.HelmertContrasts,
    }
    return np.array(schemes[scheme]().get_coding_matrix(list(range(n_levels))), dtype=np.float64)
