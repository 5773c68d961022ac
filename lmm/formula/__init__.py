"""lme4's formula language: text in, an immutable `Formula` out. Nothing here sees data."""

from lmm.formula.algebra import Term
from lmm.formula.expression import Expression, Name, columns_in
from lmm.formula.parser import parse_expression
from lmm.formula.smooth import BASES, Smooth
from lmm.formula.structure import Bar, Formula, parse_formula

__all__ = [
    "BASES",
    "Bar",
    "Expression",
    "Formula",
    "Name",
    "Smooth",
    "Term",
    "columns_in",
    "parse_expression",
    "parse_formula",
]
