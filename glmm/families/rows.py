"""What a family's compiled code computes for one row, and the chain rules that combine such parts.

A family is written in t, its home link's predictor: the log of its mean, or the logit. `size` is a
row's number of trials or its precision. All derivatives are of minus the log-likelihood.
"""

import math

from lmm.runtime.compiled import inline, routine
from lmm.runtime.compiled.pointers import Pointer, signature

Row = tuple[float, float, float, float]
"""Minus the log-likelihood, the score r, the weight w = -r', and dw = w'."""

Slopes = tuple[float, float, float]
"""The derivatives of a `Row`'s first three numbers in the log of the dispersion."""

Series = tuple[float, float, float, float]
"""A function and its first three derivatives."""

UNKNOWN: Row = (math.nan,) * 4


@signature(numbers=4, results=4)
class Density(Pointer):
    """(y, size, t, dispersion) to a `Row`. Its value may lack terms that are free of t."""

    __slots__ = ()


@signature(numbers=4, results=3)
class Dispersed(Pointer):
    """The same arguments to that row's `Slopes`."""

    __slots__ = ()


@signature(numbers=2, results=2)
class Normaliser(Pointer):
    """(y, dispersion) to what the value lacks that depends on the dispersion, and its slope.

    For counts it must be zero at y = 0.
    """

    __slots__ = ()


@signature(numbers=1, vectors=6, results=1)
class Sweep(Pointer):
    """A `Density` in a loop of its own, for rows of size one that share their dispersion.

    It takes (dispersion, y, t, weights, r, w, dw), fills the last three, and adds up the values.
    """

    __slots__ = ()


@signature(numbers=2, results=4)
class Homeward(Pointer):
    """(eta, a constant) to the `Series` of t, which is NaN outside the link's domain."""

    __slots__ = ()


@routine
def bounded_exp(eta: float) -> float:
    """exp(eta), kept where neither it nor its reciprocal overflows."""
    return math.exp(min(max(eta, -600.0), 600.0))


@inline
def through(row: Row, first: float, second: float, third: float) -> Row:
    """A row in terms of another variable, in which its own has these derivatives."""
    value, r, w, dw = row
    bend = dw * first * first * first + 3 * w * first * second - r * third
    return value, r * first, w * first * first - r * second, bend


@inline
def under(outer: Series, row: Row) -> Row:
    """A function of a row's value."""
    (value, first, second, third), (_, r, w, dw) = outer, row
    bend = first * dw - 3 * second * r * w - third * r * r * r
    return value, first * r, first * w + second * r * r, bend


@inline
def slopes_under(outer: Series, row: Row, slopes: Slopes) -> Slopes:
    """The slopes of that function."""
    (_, first, second, third), (_, r, w, _), (of_value, of_r, of_w) = outer, row, slopes
    of_weight = first * of_w + second * (of_value * w + 2 * r * of_r) + third * of_value * r * r
    return first * of_value, first * of_r + second * of_value * r, of_weight


@inline
def added(one: Row, other: Row) -> Row:
    """The sum of two parts of a row."""
    return one[0] + other[0], one[1] + other[1], one[2] + other[2], one[3] + other[3]


@inline
def times(factor: float, row: Row) -> Row:
    """A multiple of a row."""
    return factor * row[0], factor * row[1], factor * row[2], factor * row[3]
