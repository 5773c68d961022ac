"""Collecting the notices of each candidate, so that they reach its history and not the screen."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from lmm.errors import MixedCaicWarning

_COLLECTED: ContextVar[list[MixedCaicWarning] | None] = ContextVar("notices", default=None)


@contextmanager
def diverted() -> Iterator[None]:
    """Send our notices to the list of the thread that gives them, if it has one.

    The state of `warnings` belongs to the process, so only the thread that leads a search enters
    this, while no worker is running.
    """
    with warnings.catch_warnings():
        show = warnings.showwarning

        def divert(message: Warning | str, *details: Any, **named: Any) -> None:
            notices = _COLLECTED.get()
            if notices is not None and isinstance(message, MixedCaicWarning):
                notices.append(message)
            else:
                show(message, *details, **named)

        warnings.simplefilter("always", MixedCaicWarning)
        warnings.showwarning = divert
        yield


@contextmanager
def collected() -> Iterator[list[MixedCaicWarning]]:
    """The notices that this thread gives while they are `diverted`."""
    notices: list[MixedCaicWarning] = []
    token = _COLLECTED.set(notices)
    try:
        yield notices
    finally:
        _COLLECTED.reset(token)
