"""The one place where a family's name becomes a kind of problem."""

from glmm.families.gaussian import LinkedGaussian
from glmm.problem import generalised_problem
from lmm.design import Design
from lmm.engine.problem import Problem
from lmm.errors import OptionError
from lmm.gaussian.family import Gaussian
from lmm.gaussian.residual.problem import gaussian_problem
from lmm.runtime.options import check_choice, check_count


def problem_for(
    design: Design,
    backend: str,
    *,
    family: str = Gaussian.name,
    link: str | None = None,
    reml: bool = False,
    nagq: int = 1,
) -> Problem:
    """The problem of fitting a design under this family."""
    check_count("nagq", nagq, 1)
    family = family_name(family)
    if family == Gaussian.name and link in (None, Gaussian.link):
        if design.side.zero:
            raise OptionError(f"ziformula is for families of counts, not for {family!r}")
        return gaussian_problem(design, backend, reml=bool(reml))
    if family == Gaussian.name:
        check_choice("the link of a gaussian model", link, [Gaussian.link, *LinkedGaussian.links])
    if reml:
        kind = f"the {link} link" if family == Gaussian.name else f"the family {family!r}"
        raise OptionError(
            f"reml=True is for Gaussian models with the identity link, not for {kind}"
        )
    return generalised_problem(design, backend, family=family, link=link, nagq=int(nagq))


def family_name(family: object) -> str:
    """A family is given by its name, in any case."""
    if not isinstance(family, str):
        raise OptionError(
            "family must be a name, as in family='binomial', link='probit', not an object of the "
            f"class {type(family).__name__}"
        )
    return family.lower()
