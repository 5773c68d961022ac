"""Open a data file, and tell its format from its content."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import pandas as pd

from lmm.errors import DataError
from mixedcaic.reading.options import MISSING, Options, as_texts

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"ARROW1\0": "an Arrow file; save it as Parquet or CSV",
    b"%PDF-": "a PDF document; export the table as xlsx or CSV",
}


def read_table(
    path: Source,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    missing: str | Iterable[str] = MISSING,
    text: str | Iterable[str] = (),
    numbers: str | Iterable[str] = (),
    columns: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, whitespace-separated, xlsx or Parquet file.

    The format and layout are found from the content. The options settle what that leaves open.

    Parameters
    ----------
    path
        The file's path, or an open file.
    sep
        The separator: one character, "tab" or "whitespace".
    decimal
        The decimal mark, "." or ",". The other may then separate thousands.
    encoding
        The encoding of a text file, such as "cp1250".
    sheet
        The name of a workbook's sheet, or its number counted from 1.
    header
        The line that has the columns' names, counted from 1. Lines above it are skipped.
    missing
        The cells that stand for a missing value, as an empty one always does.
    text, numbers
        Columns to read as labels, and as numbers, whatever they look like.
    columns
        The only columns to read. Stray cells in the others do not matter.

    Raises
    ------
    DataError
        If the file cannot be read or is ambiguous. It names the line, the value and the cure.
    """
    options = Options(
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header=header,
        missing=as_texts("missing", missing),
        text=as_texts("text", text),
        numbers=as_texts("numbers", numbers),
        columns=None if columns is None else as_texts("columns", columns),
    )
    return read_source(path, options)


def read_source(source: Source, options: Options) -> pd.DataFrame:
    """The frame in a file. Errors start with the file's name, if it has one."""
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(source, "read"):
        raise TypeError(f"path must be a path or an open file, not {type(source).__name__}")
    try:
        return _parse(_content(source), options)
    except DataError as error:
        raise DataError(f"{source}: {error}" if is_path else str(error)) from None


def _content(source: Source) -> bytes:
    try:
        if isinstance(source, str | os.PathLike):
            return Path(source).expanduser().read_bytes()
        content = source.read()
        return content.encode() if isinstance(content, str) else content
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _parse(content: bytes, options: Options) -> pd.DataFrame:
    # Imported here, so that a process that reads no file does not pay for the readers.
    from mixedcaic.reading import decoding, delimited, parquet, table, workbook

    for signature, reason in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise DataError(f"the file is {reason}")
    if content.startswith(b"PK\x03\x04"):
        return table.build_frame(workbook.read_workbook(content, options), options)
    if options.sheet is not None:
        raise DataError("only an xlsx workbook has sheets, and this file is not one")
    if content.startswith(b"PAR1") and b"\0" in content:
        return parquet.read_parquet(content, options)
    text = decoding.decode(content, options)
    return table.build_frame(delimited.read_delimited(text, options), options)
