"""The coverage of an interval."""

from numbers import Real

from scipy import special

from lmm.errors import OptionError


def check_level(level: float) -> None:
    """Refuse a coverage that is no probability, such as 95."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise OptionError(f"level must be a number between 0 and 1, such as 0.95, not {level!r}")


def normal_multiple(level: float) -> float:
    """How many standard deviations to each side a normal interval of this coverage reaches."""
    check_level(level)
    return float(-special.ndtri((1 - level) / 2))
