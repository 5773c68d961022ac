"""The predictors of a generalised model beside its mean, and how its errors reach a prediction."""

from typing import NamedTuple

from lmm.runtime.arrays import Bools, Floats

PREFIXES = {"ziformula": "zi", "dispformula": "disp"}
"""What stands before a coefficient of each side formula, in a list of all parameters."""


class Part(NamedTuple):
    """The coefficients of one side formula."""

    title: str
    names: tuple[str, ...]
    combinations: Floats  # of the side parameters, which are the last free ones
    estimates: Floats
    unbounded: Bools  # the coefficients that move along a direction in which the fit is level


class Propagation(NamedTuple):
    """A fit's parameters, in the order covariances, beta, sides; and what they do to the modes."""

    covariance: Floats
    modes: Floats  # the derivative of u, with a row for each parameter
