"""The parameters that have intervals, in lme4's order and with its names."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple, TypeAlias

import numpy as np

from lmm.engine.problem import Fit, Problem
from lmm.errors import OptionError
from lmm.fitted.report.tables import deviations_and_correlations, effect_names
from lmm.runtime.arrays import Floats


class Deviation(NamedTuple):
    """The standard deviation of one effect of a random term."""

    name: str
    term: int
    effect: int


class Correlation(NamedTuple):
    """The correlation between two effects of a random term."""

    name: str
    term: int
    effects: tuple[int, int]


class Dispersion(NamedTuple):
    """The family's own parameter."""

    name: str


class Coefficient(NamedTuple):
    """A fixed effect."""

    name: str
    column: int


Parameter: TypeAlias = Deviation | Correlation | Dispersion | Coefficient


def list_parameters(fit: Fit) -> list[Parameter]:
    """Each term's lower triangle column by column, the dispersion, and the fixed effects."""
    parameters: list[Parameter] = []
    for t, term in enumerate(fit.design.terms):
        names = effect_names(term)
        for a, name in enumerate(names):
            parameters.append(Deviation(f"sd_{name}|{term.group}", t, a))
            parameters += [
                Correlation(f"cor_{names[b]}.{name}|{term.group}", t, (a, b))
                for b in range(a + 1, len(names))
                if term.rank != 1  # or else it is 1 or -1
            ]
    if fit.family.dispersions:
        residual = fit.residual_deviation is not None
        parameters.append(Dispersion("sigma" if residual else "dispersion"))
    return parameters + [Coefficient(name, j) for j, name in enumerate(fit.design.fixed_names)]


def select(parameters: Sequence[Parameter], parm: str | Iterable[str]) -> list[Parameter]:
    """The parameters that `parm` names, singly or by kind, in the model's order."""
    fixed = [p for p in parameters if isinstance(p, Coefficient)]
    random = [p for p in parameters if not isinstance(p, Coefficient)]
    kinds: dict[str, Sequence[Parameter]]
    kinds = {"fixed": fixed, "beta_": fixed, "random": random, "theta_": random}
    names, chosen = [p.name for p in parameters], set[Parameter]()
    for name in [parm] if isinstance(parm, str) or not isinstance(parm, Iterable) else parm:
        if name in names:
            chosen.update(p for p in parameters if p.name == name)
        elif isinstance(name, str) and name in kinds:
            chosen.update(kinds[name])
        else:
            close = get_close_matches(str(name), names, 1)
            known = ", ".join(map(repr, ["fixed", "random", *names]))
            advice = f"did you mean {close[0]!r}?" if close else f"choose from {known}"
            raise OptionError(f"parm has {name!r}, which names no parameter; {advice}")
    return [p for p in parameters if p in chosen]


def unidentified(problem: Problem, parameters: Sequence[Parameter]) -> list[Parameter]:
    """Those of these parameters that change along a ridge."""
    moved = problem.ridges.undetermined(problem.random)

    def moves(parameter: Parameter) -> bool:
        match parameter:
            case Deviation(_, term, effect):
                return bool(moved[term][effect, effect])
            case Correlation(_, term, effects):
                return bool(moved[term][np.ix_(effects, effects)].any())
        return False

    return [parameter for parameter in parameters if moves(parameter)]


def estimates(fit: Fit, parameters: Sequence[Parameter]) -> Floats:
    """The values of these parameters. A correlation with an effect that does not vary is NaN."""
    terms = [deviations_and_correlations(matrix) for matrix in fit.covariances()]
    beta = fit.coefficients

    def value(parameter: Parameter) -> float:
        match parameter:
            case Deviation(_, term, effect):
                return float(terms[term][0][effect])
            case Correlation(_, term, effects):
                return float(terms[term][1][effects])
            case Dispersion():
                return fit.dispersion
            case Coefficient(_, column):
                return float(beta[column])

    return np.array([value(parameter) for parameter in parameters])
