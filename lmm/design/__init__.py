"""From a formula and data to the matrices of a mixed model."""

from lmm.design.build import build_design
from lmm.design.coding import NewRows, NewTerm
from lmm.design.design import Design
from lmm.design.response import Response
from lmm.design.smooths import FittedSmooth
from lmm.design.terms import RandomTerm

__all__ = ["Design", "FittedSmooth", "NewRows", "NewTerm", "RandomTerm", "Response", "build_design"]
