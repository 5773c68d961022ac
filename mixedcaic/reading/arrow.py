"""Parquet files, by pyarrow. They carry their own types, so nothing is inferred."""

import pandas as pd

from lmm.design.data.arrow import to_pandas
from lmm.design.data.labels import label
from lmm.errors import DataError
from mixedcaic.reading.options import Options
from mixedcaic.reading.table import check_names


def read_parquet(content: bytes, options: Options) -> pd.DataFrame:
    """The frame in a Parquet file."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise DataError("reading Parquet needs pyarrow; run: pip install pyarrow") from None

    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
        frame: pd.DataFrame = to_pandas(table)
    except Exception as error:  # damaged metadata fail in pyarrow, json or pandas
        raise DataError(f"this Parquet file cannot be read: {error}") from None
    if options.command_line:
        named = [name for name in frame.index.names if name and name not in frame.columns]
        frame = frame.reset_index(named).set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    frame.columns = pd.Index([str(name).strip() for name in frame.columns])
    check_names(list(frame.columns), options)
    frame = frame.loc[:, [options.wants(name) for name in frame.columns]].copy()
    for name in frame.columns:
        column = frame[name]
        if name in options.text:
            frame[name] = column.astype(object).map(label, na_action="ignore")
        elif name in options.numbers:
            try:
                frame[name] = pd.to_numeric(column.astype(object))
            except (ValueError, TypeError) as error:
                raise DataError(f"column {name!r} is not all numbers: {error}") from None
    return frame
