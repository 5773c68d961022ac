"""The formats of files: how each is told from its content, and what its reader needs."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from types import ModuleType

from lmm.errors import DataError, MixedCaicError


class Format(StrEnum):
    """A format, as messages name it."""

    TEXT = "text"
    GZIP = "gzip"
    BZIP2 = "bzip2"
    XZ = "xz"
    ZIP = "zip"
    XLSX = "xlsx"
    XLS = "xls"
    ODS = "ods"
    PARQUET = "Parquet"
    FEATHER = "feather"
    SPSS = "SPSS"
    STATA = "Stata"
    SAS = "SAS"
    XPORT = "SAS transport"
    RDS = "rds"
    RDA = "rda"


# Those that text could begin with go on to bytes that text does not have.
_SIGNATURES = {
    Format.GZIP: rb"\x1f\x8b",
    Format.BZIP2: rb"BZh[1-9]1AY&SY",
    Format.XZ: rb"\xfd7zXZ",
    Format.ZIP: rb"PK\x03\x04",
    Format.XLS: rb"\xd0\xcf\x11\xe0",
    Format.PARQUET: rb"PAR1[^\0]*\0",
    Format.FEATHER: rb"ARROW1\0|FEA1\0",
    Format.SPSS: rb"\$FL[23]@\(#\)",
    Format.STATA: rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    Format.SAS: rb"\0{12}\xc2\xea\x81\x60",
    Format.XPORT: rb"HEADER RECORD\*{7}LIB",
    Format.RDS: rb"X\n\0\0\0[\x02\x03]",
    Format.RDA: rb"RDX[23]\nX\n",
}
_UNSUPPORTED = {
    rb"%PDF-": "a PDF document; export the table as xlsx or CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[ \0]+\d*\0": "a 7z, rar or tar archive; unpack it",
    rb"(RDA[23]\n)?A\n[23]\n\d{6}\n(131840|197888)\n": "in R's ASCII format; save it without that",
}


def find_format(content: bytes) -> Format:
    """The format that a file's first bytes show. A workbook may show as a zip archive."""
    for signature, reason in _UNSUPPORTED.items():
        if re.match(signature, content):
            raise DataError(f"the file is {reason}")
    found = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, content))
    return next(found, Format.TEXT)


def library(name: str, kind: Format) -> ModuleType:
    """An optional library, imported now that a file needs it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0].replace("_", "-")
        extra = "parquet" if kind is Format.PARQUET else "formats"
        raise DataError(
            f"reading {kind} files needs the extra {extra!r}; install mixedcaic[{extra}], or run: "
            f"pip install {package}"
        ) from None


@contextmanager
def reporting_damage(kind: Format) -> Iterator[None]:
    """Turn a library's failure on a file into our own error."""
    try:
        yield
    except (MixedCaicError, MemoryError):
        raise
    except Exception as error:  # each library fails in its own ways, and in those of its parts
        raise DataError(
            f"this {kind} file cannot be read: {error}; if it is damaged or has a password, get a "
            "new copy, or save it as xlsx or CSV"
        ) from None
