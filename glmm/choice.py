"""The one place where a family's name becomes a kind of problem."""

from glmm.problem import generalised_problem
from lmm.design import Design
from lmm.engine.problem import Problem
from lmm.errors import OptionError
from lmm.gaussian.family import Gaussian
from lmm.gaussian.residual.problem import gaussian_problem
from lmm.runtime.options import check_choice


def problem_for(
    design: Design,
    backend: str,
    *,
    family: str = Gaussian.name,
    link: str | None = None,
    reml: bool = False,
) -> Problem:
    """The problem of fitting a design under this family."""
    if family == Gaussian.name:
        check_choice("the link of a gaussian model", link or Gaussian.link, [Gaussian.link])
        return gaussian_problem(design, backend, reml=bool(reml))
    if reml:
        raise OptionError(f"reml=True is for Gaussian models, not for the family {family!r}")
    if design.side.formulas:
        raise OptionError(
            f"a residual structure is for Gaussian models, not for the family {family!r}; remove "
            f"{design.side.formulas} by giving None"
        )
    return generalised_problem(design, backend, family=family, link=link)
