"""Models and results as plain data with a format version, which is what `pickle` stores.

The names of the stored classes and of their fields are the format. To change one, raise `FORMAT`
and convert the older states in `opened`.
"""

from collections.abc import Mapping
from typing import Any

from lmm.errors import MixedCaicError
from lmm.storage.plain import from_plain, to_plain

FORMAT = 2
"""Format 1 lacks the `rank` of a bar and of a random term, which has a default."""


class Stored:
    """An object that pickles its attributes as plain data."""

    __slots__ = ()
    _stores_itself = True

    def __getstate__(self) -> dict[str, Any]:
        return sealed(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(opened(state))


def sealed(contents: Mapping[str, Any]) -> dict[str, Any]:
    """The state to pickle."""
    seen: dict[int, Any] = {}
    return {"format": FORMAT} | {name: to_plain(value, seen) for name, value in contents.items()}


def opened(state: Mapping[str, Any]) -> dict[str, Any]:
    """The contents of a pickled state."""
    if state["format"] > FORMAT:
        raise MixedCaicError(
            f"this was saved in format {state['format']}, and this release of mixedcaic reads "
            f"up to format {FORMAT}; upgrade mixedcaic to load it"
        )
    seen: dict[int, Any] = {}
    return {name: from_plain(value, seen) for name, value in state.items() if name != "format"}
