"""The problem of an updated model: its family, criterion and back end."""

from collections.abc import Callable
from typing import Any

from lmm.blas import single_threaded_blas
from lmm.design.table import Data
from lmm.errors import OptionError
from lmm.factor.symbolic import Backend, check_backend
from lmm.family import Gaussian
from lmm.linear import linear_problem
from lmm.options import check_choice, check_flag
from lmm.problem import Problem
from lmm.update.design import updated_design
from lmm.update.formula import edit_formula

OTHER_FAMILIES: list[Callable[..., Problem]] = []
"""What builds a problem that is not Gaussian. `glmm` puts it here, since it cannot be imported."""


def updated_problem(
    old: Problem,
    formula: str | None,
    data: Data | None,
    weights: Any,
    offset: Any,
    *,
    reml: bool | None,
    family: str | None,
    link: str | None,
    backend: Backend | None,
) -> Problem:
    """The problem with these changes. None changes nothing, nor does `...` for the two vectors."""
    if backend is not None:
        check_backend(backend)
    if reml is not None:
        check_flag("reml", reml)
    if family in (None, old.family.name):
        family, link = old.family.name, old.family.link if link is None else link
    edited = old.design.formula if formula is None else edit_formula(old.design.formula, formula)

    with single_threaded_blas():
        design = updated_design(old.design, edited, data, weights, offset)
        if family == Gaussian.name:
            check_choice("the link of a gaussian model", link or Gaussian.link, [Gaussian.link])
            restricted = old.recipe()[1].get("reml", False) if reml is None else bool(reml)
            return linear_problem(design, backend or old.backend, reml=restricted)
        if reml:
            raise OptionError(f"reml=True is for Gaussian models, not for the family {family!r}")
        if not OTHER_FAMILIES:
            raise OptionError(f"import mixedcaic to change a model's family to {family!r}")
        return OTHER_FAMILIES[0](design, backend or old.backend, family=family, link=link)
