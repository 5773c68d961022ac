"""Take a file out of gzip, bzip2, xz or zip."""

import importlib
import io
import zipfile
from pathlib import PurePosixPath

from lmm.design.data.labels import listing
from lmm.errors import DataError
from mixedcaic.reading.formats import Format, find_format, reporting_damage
from mixedcaic.reading.limits import check_size, read_stream

# Imported on demand, because a Python may be built without the last two.
_MODULES = {Format.GZIP: "gzip", Format.BZIP2: "bz2", Format.XZ: "lzma"}
_WORKBOOK_PARTS = {"[Content_Types].xml": Format.XLSX, "content.xml": Format.ODS}
_MOST_LAYERS = 2  # R compresses its files, and people then zip them


def unpack(content: bytes) -> tuple[bytes, Format]:
    """The content of a file without its compression, and the format of that."""
    for _ in range(_MOST_LAYERS + 1):
        kind = find_format(content)
        with reporting_damage(kind):
            if kind in _MODULES:
                with importlib.import_module(_MODULES[kind]).open(io.BytesIO(content)) as stream:
                    content = read_stream(stream, unpacked=True)
            elif kind is Format.ZIP:
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    check_size(sum(part.file_size for part in archive.infolist()), unpacked=True)
                    if workbook := _workbook_format(archive):
                        return content, workbook
                    content = read_stream(archive.open(_only_file(archive)), unpacked=True)
            else:
                return content, kind
    raise DataError(f"the file is compressed more than {_MOST_LAYERS} times over; unpack it first")


def _workbook_format(archive: zipfile.ZipFile) -> Format | None:
    names = archive.namelist()
    return next((kind for part, kind in _WORKBOOK_PARTS.items() if part in names), None)


def _only_file(archive: zipfile.ZipFile) -> str:
    """The one file in an archive, beside the hidden ones that macOS adds."""
    files = [part.filename for part in archive.infolist() if not part.is_dir()]
    names = [name for name in files if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise DataError(
            f"the zip archive holds {listing(names) or 'no file'}; unpack it, and name one file"
        )
    return names[0]
