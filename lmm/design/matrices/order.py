"""Whether the levels of a factor can be taken as equal steps in time."""

import re
from collections.abc import Sequence

import numpy as np

from lmm.design.data.labels import listing
from lmm.design.data.values import Factor
from lmm.errors import MixedCaicWarning, notify
from lmm.formula import Expression


def numbers_in(levels: Sequence[str]) -> list[float] | None:
    """What the labels count: their own values, the 8 of "week 8", or a letter's place."""
    try:
        return [float(level) for level in levels]
    except ValueError:
        parts = [part for level in levels if (part := re.fullmatch(r"(\D*)(\d+)(\D*)", level))]
    if len(parts) == len(levels) and len({(part[1], part[3]) for part in parts}) == 1:
        return [float(part[2]) for part in parts]
    return [float(ord(level)) for level in levels] if {*map(len, levels)} == {1} else None


def check_text_order(time: Expression, factor: Factor) -> None:
    """Text has only the alphabet's order, which gets a notice unless the labels count up evenly."""
    steps = set(np.diff(numbers_in(factor.levels) or [0.0, 0.0]))
    if factor.kind == "text" and (len(steps) > 1 or min(steps, default=1) <= 0):
        notify(
            f"{time} is text, so it is taken as equal steps in the order "
            f"{listing(factor.levels, 12)}; to say otherwise, make it numbers or a Categorical",
            MixedCaicWarning,
        )
