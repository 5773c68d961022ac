"""Covariance parameters that the design cannot identify.

A ridge is a change of the covariance matrices that leaves V as it is, or for REML leaves V as it
is once X is projected out. Neither the criterion nor the fit moves along it, whatever the response.
"""

from lmm.ridges.centre import centre
from lmm.ridges.directions import Ridges
from lmm.ridges.probes import find_ridges

__all__ = ["Ridges", "centre", "find_ridges"]
