"""Pickles for other processes, in which objects that both sides hold are only referred to."""

import io
import pickle
import uuid
from collections.abc import Sequence
from typing import Any


class Parcel:
    """A value that each process is sent once, and keeps under a name.

    Attributes
    ----------
    holders
        The processes that may have it.
    """

    def __init__(self, value: object, held: Sequence[object] = ()) -> None:
        self.name, self.pickled = uuid.uuid4().hex, packed(value, held)
        self.holders: set[str] = set()


class Shared:
    """Objects that a series of tasks and their results refer to, each with its twin on a worker.

    A twin may be lighter. Wherever it occurs in a result, the caller gets the original back.
    """

    def __init__(self, twins: Sequence[tuple[object, object]] = ()) -> None:
        self.originals = [original for original, _ in twins]
        self.parcel = Parcel([twin for _, twin in twins])


def packed(value: object, held: Sequence[object]) -> bytes:
    """A pickle that has, for each of the objects held, only its position among them."""
    _Packer(buffer := io.BytesIO(), held).dump(value)
    return buffer.getvalue()


def unpacked(pickled: bytes, held: Sequence[object]) -> Any:
    """The value, with this side's objects at those positions."""
    return _Unpacker(pickled, held).load()


class _Packer(pickle.Pickler):
    def __init__(self, buffer: io.BytesIO, held: Sequence[object]) -> None:
        super().__init__(buffer, pickle.HIGHEST_PROTOCOL)
        self._positions = {id(item): position for position, item in enumerate(held)}

    def persistent_id(self, item: object) -> int | None:
        return self._positions.get(id(item))


class _Unpacker(pickle.Unpickler):
    def __init__(self, pickled: bytes, held: Sequence[object]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._held = held

    def persistent_load(self, position: int) -> object:
        return self._held[position]
