"""Checks of keyword options, so that a slip is refused by name rather than misread."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np

from lmm.errors import OptionError


def check_flag(name: str, value: object) -> None:
    """Refuse anything but True or False: the text "False" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}")


def check_count(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse anything but one of these names."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise OptionError(f"{name} must be one of {', '.join(map(repr, known))}, not {value!r}")
