"""Parquet and feather files, by pyarrow."""

import pandas as pd

from lmm.design.data.arrow import to_pandas
from mixedcaic.reading.formats import Format, library, reporting_damage
from mixedcaic.reading.limits import check_cells
from mixedcaic.reading.options import Options
from mixedcaic.reading.typed import apply_options

_BYTES_A_CELL = 2  # the narrowest type, once in Arrow and once in pandas


def read_arrow(content: bytes, kind: Format, options: Options) -> pd.DataFrame:
    """The frame in a Parquet or feather file."""
    source = library("pyarrow", kind).BufferReader(content)
    with reporting_damage(kind):
        if kind is Format.PARQUET:
            file = library("pyarrow.parquet", kind).ParquetFile(source)
            check_cells(file.metadata.num_rows * file.metadata.num_columns, _BYTES_A_CELL)
            table = file.read(use_threads=False)
        else:
            table = library("pyarrow.feather", kind).read_table(source, use_threads=False)
            check_cells(table.num_rows * table.num_columns, _BYTES_A_CELL)
        frame = to_pandas(table)
    return apply_options(frame, options)
