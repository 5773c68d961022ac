"""How large a file may be, and the refusal of one that memory cannot hold."""

from typing import IO

from lmm.errors import DataError, ModelTooLargeError
from lmm.runtime.memory import require_memory

# Ten million rows of twenty columns, more than most machines can fit a model to, are within each.
MOST_BYTES = 4 * 10**9
MOST_UNPACKED_BYTES = 2 * 10**9
MOST_CELLS = 5 * 10**8

BYTES_AS_NUMBER = 8
BYTES_AS_TEXT = 64  # a short Python string, and a pointer to it
_COPIES = 2  # at the least, a file's content is held beside what is made of it
_GROWTH = 20  # from a file of short cells to a string for each, in its row and in its column
_CHUNK = 2**26
_CURE = "save only the rows and columns that the model needs"


def check_size(size: int, *, unpacked: bool = False) -> None:
    """Refuse a file that has at least this many bytes, if that is too many."""
    most = MOST_UNPACKED_BYTES if unpacked else MOST_BYTES
    if size > most:
        verb = "unpacks to" if unpacked else "has"
        raise DataError(f"the file {verb} more than the limit of {most / 1e9:g} GB; {_CURE}")
    require_memory(_COPIES * size, f"reading {size / 1e6:,.0f} MB of this file", _CURE)


def check_cells(cells: int, bytes_each: int) -> None:
    """Refuse a table that has at least this many cells, if that is too many."""
    if cells > MOST_CELLS:
        raise DataError(f"the table has more than the limit of {MOST_CELLS:,} cells; {_CURE}")
    require_memory(cells * bytes_each, f"reading {cells:,} cells", _CURE)


def read_stream(stream: IO[bytes] | IO[str], *, unpacked: bool = False) -> bytes:
    """All of a stream whose length is not known, unless it passes the limit."""
    chunks, size = [], 0
    try:
        while chunk := stream.read(_CHUNK):
            chunks.append(chunk.encode() if isinstance(chunk, str) else chunk)
            size += len(chunks[-1])
            check_size(size, unpacked=unpacked)
        return b"".join(chunks)
    except MemoryError:
        chunks.clear()
        raise out_of_memory(size) from None


def out_of_memory(size: int) -> ModelTooLargeError:
    """The error for memory that ran out all the same, on content of this size if it is known."""
    estimate = f", of which {size / 1e6:,.1f} MB can need about {_GROWTH * size / 1e9:.2g} GB"
    return ModelTooLargeError(
        f"memory ran out in reading the file{estimate * bool(size)}; {_CURE}, or allow more memory"
    )
