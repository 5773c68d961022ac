"""Tables and columns of polars and Arrow, as pandas has them.

Neither library is imported here: whoever holds one of their objects has done that already.
"""

import sys
from typing import Any, Protocol

import numpy as np
import pandas as pd


class PolarsTable(Protocol):
    """A polars frame, lazy or not."""

    def lazy(self) -> Any: ...


class ArrowTable(Protocol):
    """An Arrow table or record batch."""

    def to_pandas(self) -> Any: ...


def to_pandas(value: Any) -> Any:
    """A foreign table as a DataFrame, a foreign column as an array, and anything else as it is.

    A column does not become a Series, because it has no index by which to match its rows.
    """
    if polars := sys.modules.get("polars"):
        if isinstance(value, polars.DataFrame | polars.LazyFrame):
            columns = value.lazy().collect().get_columns()
            return pd.DataFrame({column.name: _from_polars(column) for column in columns})
        if isinstance(value, polars.Series):
            return _from_polars(value)
    if arrow := sys.modules.get("pyarrow"):
        if isinstance(value, arrow.Table | arrow.RecordBatch):
            return _from_arrow(value).copy()
        if isinstance(value, arrow.Array | arrow.ChunkedArray):
            return _from_arrow(arrow.table({"values": value}))["values"].array
    return value


def without_arrow(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A pandas column, with an Arrow dictionary as a categorical and times of day made exact."""
    if isinstance(column.dtype, pd.ArrowDtype):
        arrow, kind = sys.modules["pyarrow"], column.dtype.pyarrow_dtype
        if arrow.types.is_dictionary(kind) or kind == arrow.time64("ns"):
            return pd.Series(to_pandas(arrow.array(column)), column.index, name=column.name)
    return column


def _from_polars(column: Any) -> Any:
    """Through numpy, since the conversion that polars offers needs pyarrow."""
    polars, dtype = sys.modules["polars"], column.dtype
    missing = column.is_null().to_numpy()
    if dtype in (polars.Enum, polars.Categorical):
        levels = dtype.categories if dtype == polars.Enum else column.drop_nulls().unique().sort()
        labels = levels.cast(polars.String).to_list()
        codes = column.cast(polars.String).cast(polars.Enum(labels)).to_physical()
        return pd.Categorical.from_codes(codes.cast(polars.Int32).fill_null(-1).to_numpy(), labels)
    if dtype == polars.Boolean and missing.any():
        return pd.arrays.BooleanArray(column.fill_null(False).to_numpy().copy(), missing)
    if dtype.is_integer() and "128" not in str(dtype):
        integers = column.fill_null(0).to_numpy().copy()
        return pd.arrays.IntegerArray(integers, missing) if missing.any() else integers
    is_naive = dtype in (polars.Date, polars.Datetime) and not getattr(dtype, "time_zone", None)
    if is_naive or dtype.is_float() or dtype in (polars.Boolean, polars.String):
        return column.to_numpy().copy()
    if dtype == polars.Datetime:
        return pd.array(column.to_numpy()).tz_localize("UTC").tz_convert(dtype.time_zone)
    in_nanoseconds = dtype in (polars.Time, polars.Duration("ns"))
    if in_nanoseconds and (column.to_physical() % 1000 != 0).any():  # Python's own types drop them
        return column.to_physical().cast(polars.Duration("ns")).to_numpy().copy()
    return np.fromiter(column.to_list(), dtype=object, count=len(column))


def _from_arrow(table: Any) -> pd.DataFrame:
    """Integers and booleans with nulls keep their type, so that long ids keep their digits."""
    arrow = sys.modules["pyarrow"]
    types = arrow.types
    for j, column in enumerate(table.columns):
        if column.type == arrow.time64("ns"):
            ticks = column.cast(arrow.int64())
            if (ticks.drop_null().to_numpy() % 1000).any():  # as in polars
                table = table.set_column(j, table.column_names[j], ticks.cast(arrow.duration("ns")))
    with_nulls = {column.type for column in table.columns if column.null_count}

    def nullable(kind: Any) -> Any:
        if kind in with_nulls and types.is_integer(kind):
            prefix = "Int" if types.is_signed_integer(kind) else "UInt"
            return pd.api.types.pandas_dtype(f"{prefix}{kind.bit_width}")
        return pd.BooleanDtype() if kind in with_nulls and types.is_boolean(kind) else None

    frame: pd.DataFrame = table.to_pandas(types_mapper=nullable, use_threads=False)
    return frame
