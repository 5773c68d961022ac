"""From a formula and data to the matrices of a mixed model."""

from lmm.design.build import build_design
from lmm.design.coding import NewRows, NewTerm
from lmm.design.design import Design
from lmm.design.matrices.smooths import FittedSmooth
from lmm.design.matrices.terms import RandomTerm
from lmm.design.variables.response import Response

__all__ = ["Design", "FittedSmooth", "NewRows", "NewTerm", "RandomTerm", "Response", "build_design"]
