"""A file that is too large is refused with the limit or an estimate."""

import gzip
import io
import zipfile

import pytest

from lmm.errors import DataError, ModelTooLargeError
from mixedcaic.reading import delimited, limits, read_table

CSV = b"y,x\n" + b"1,2\n" * 1000


def test_a_large_file_is_refused_by_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 1000)
    (tmp_path / "data").write_bytes(CSV)
    for source in tmp_path / "data", io.BytesIO(CSV):
        with pytest.raises(DataError, match="has more than the limit"):
            read_table(source)


def test_unpacking_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 1000)
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", CSV)
    for content in gzip.compress(CSV), zipped.getvalue():
        with pytest.raises(DataError, match="unpacks to more than the limit"):
            read_table(io.BytesIO(content))


@pytest.mark.parametrize(
    "content", [CSV[:400], CSV, b'{"y": 1}\n' * 101], ids=["short", "long", "JSON"]
)
def test_too_many_cells_are_refused(content, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 100)
    with pytest.raises(DataError, match="limit of 100 cells"):
        read_table(io.BytesIO(content))


def test_running_out_of_memory_gives_an_estimate(monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(delimited, "read_delimited", exhaust)
    with pytest.raises(ModelTooLargeError, match=r"memory ran out .* can need about"):
        read_table(io.BytesIO(CSV))
