"""Opening the time zones that format 1 stored under pandas 2, where pytz is not installed.

Those pickles name three functions of pytz. A stand-in has them, but other libraries must not take
it for the real one. So it can be imported only by a thread that is reading one of our objects, and
is withdrawn when that ends.
"""

import sys
import threading
import weakref
from datetime import UTC
from importlib.machinery import ModuleSpec
from types import ModuleType

from lmm.fitted.storage.zones import find_zone

_FUNCTIONS = {
    "_p": lambda name, offset=0, *_: find_zone(name, offset),
    "_UTC": lambda: UTC,
    "FixedOffset": lambda minutes: find_zone(None, 60 * minutes),
}


class _Reading(threading.local):
    """For each object that this thread is reading, a call that ends the offer, outermost first."""

    def __init__(self) -> None:
        self.endings: list[weakref.finalize[[], object]] = []


class _StandIn:
    """A finder and loader. It is asked last, so a real pytz always wins."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name == "pytz" and any(ending.alive for ending in _reading.endings):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """An ordinary module serves."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_FUNCTIONS)


_reading, _STAND_IN = _Reading(), _StandIn()


def begin_reading(blank: object) -> None:
    """Offer the stand-in until this object's state has been read, or the object is abandoned."""
    if _STAND_IN not in sys.meta_path:
        sys.meta_path.append(_STAND_IN)
    _reading.endings.append(weakref.finalize(blank, _withdraw))


def end_reading() -> None:
    """The state of the innermost object has been read."""
    if _reading.endings:
        _reading.endings.pop()()


def _withdraw() -> None:
    if getattr(sys.modules.get("pytz"), "__loader__", None) is _STAND_IN:
        sys.modules.pop("pytz", None)
