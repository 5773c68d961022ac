"""The response of a model, and new values for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lmm.design.data.arrow import to_pandas
from lmm.design.data.table import aligned, as_series, read_values
from lmm.design.data.values import Factor, Matrix, Variable, as_factor, as_numbers, describe
from lmm.design.variables.missing import where
from lmm.errors import DataError
from lmm.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Response:
    """The left-hand side of a formula. The family judges whether its values are valid.

    Attributes
    ----------
    values
        Shape (n,), or (n, 2) for `cbind(successes, failures)`. Booleans are 0 and 1.
    levels
        The labels of a factor or text response, whose values are then 0, 1, ...; otherwise None.
    """

    name: str
    values: Floats
    levels: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self.values.flags.writeable = False


def read_response(name: str, variable: Variable) -> Response:
    """The response on the rows used."""
    if isinstance(variable, Matrix):
        if len(variable.names) != 2:
            raise DataError(f"the response {name} must have one or two columns")
        return Response(name, np.array(variable.values, order="C"))
    if isinstance(variable, Factor) and variable.kind != "logical":
        if variable.kind in ("date", "mixed"):
            raise DataError(
                f"the response {name} holds {describe(variable)}; convert it to numbers"
            )
        factor = variable.without_unused_levels()
        return Response(name, factor.codes.astype(np.float64), factor.levels)
    return Response(name, np.array(as_numbers(variable)))


def read_new_response(
    newresp: Any, old: Response, rows: Ints, data_index: "pd.Index[Any]"
) -> Response:
    """Read new values for the response `old`, which is on `rows` of data with this index."""
    if _is_ready(newresp, old):
        return Response(old.name, np.array(newresp, dtype=np.float64, order="C"), old.levels)

    index = data_index[rows]

    def on_rows_used(column: "pd.Series[Any]") -> "pd.Series[Any]":
        if isinstance(newresp, pd.Series | pd.DataFrame) and not column.index.equals(data_index):
            return aligned(column, index, "newresp")
        if len(column) == len(data_index):
            return column.iloc[rows]
        if len(column) != len(rows):
            raise DataError(
                f"newresp has length {len(column):,} but the model has {len(rows):,} rows"
            )
        return column

    columns = _columns_of(to_pandas(newresp))
    if len(columns) != old.values.ndim:
        wanted = "two columns" if old.values.ndim == 2 else "one column"
        raise DataError(f"newresp must have {wanted}, as {old.name} has, not {len(columns):,}")
    values = np.column_stack([_as_codes(read_values(on_rows_used(c)), old.levels) for c in columns])
    for flagged, fault in (np.isnan(values), "missing"), (np.isinf(values), "infinite"):
        if flagged.any():
            raise DataError(f"newresp is {fault} {where(np.any(flagged, axis=1), index)}")
    return Response(old.name, values.reshape(old.values.shape), old.levels)


def _is_ready(newresp: Any, old: Response) -> bool:
    """Whether this is a plain array that needs no conversion, as in a loop of refits."""
    return (
        type(newresp) is np.ndarray
        and newresp.dtype.kind in "biuf"
        and newresp.shape == old.values.shape
        and old.levels is None
        and bool(np.isfinite(newresp).all())
    )


def _columns_of(newresp: Any) -> "list[pd.Series[Any]]":
    if isinstance(newresp, pd.Series):
        return [newresp]
    try:
        is_table = np.ndim(newresp) == 2
    except ValueError:
        raise DataError("the rows of newresp differ in length") from None
    if not is_table:
        return [as_series(newresp, "newresp")]
    return [column for _, column in pd.DataFrame(newresp).items()]


def _as_codes(variable: Floats | Factor, levels: tuple[str, ...] | None) -> Floats:
    """Numbers stay, and labels become codes. Numbers that can be codes are taken as codes."""
    if isinstance(variable, Factor) and variable.kind != "logical":
        if levels is None:
            raise DataError(f"newresp must be numeric like the response, not {describe(variable)}")
    else:
        numbers = as_numbers(variable)
        if levels is None or np.isin(numbers[np.isfinite(numbers)], range(len(levels))).all():
            return numbers
    return as_factor(variable).on_known_levels(levels, "newresp").per_row(range(len(levels)))
