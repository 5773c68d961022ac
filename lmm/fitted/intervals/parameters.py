"""The parameters that have intervals, in lme4's order and with its names."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple, TypeAlias

import numpy as np

from lmm.design import RandomTerm
from lmm.engine.parts import PREFIXES
from lmm.engine.problem import Fit, Problem
from lmm.errors import OptionError
from lmm.fitted.report.tables import deviations_and_correlations, effect_names, shared_correlation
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


class SharedCorrelation(NamedTuple):
    """The correlation rho of a structured term."""

    name: str
    term: int


class Dispersion(NamedTuple):
    """The family's own parameter."""

    name: str


class OfResiduals(NamedTuple):
    """One of the `residual_parameters`."""

    name: str
    number: int


class OfPart(NamedTuple):
    """A coefficient of a generalised model's side formula."""

    name: str
    formula: str
    column: int


class Coefficient(NamedTuple):
    """A fixed effect."""

    name: str
    column: int


Parameter: TypeAlias = (
    Deviation | Correlation | SharedCorrelation | Dispersion | OfResiduals | OfPart | Coefficient
)


def list_parameters(fit: Fit) -> list[Parameter]:
    """Each term's lower triangle column by column, the dispersion, and each formula's effects."""
    parameters: list[Parameter] = []
    for t, term in enumerate(fit.design.terms):
        if term.covariance:
            parameters += _of_structure(fit.design.terms, t)
            continue
        names = effect_names(term)
        for a, name in enumerate(names):
            parameters.append(Deviation(f"sd_{name}|{term.group}", t, a))
            parameters += [
                Correlation(f"cor_{names[b]}.{name}|{term.group}", t, (a, b))
                for b in range(a + 1, len(names))
                if term.rank != 1  # or else it is 1 or -1
            ]
    if fit.family.dispersions and "dispformula" not in fit.parts:
        residual = fit.residual_deviation is not None
        parameters.append(Dispersion("sigma" if residual else "dispersion"))
    parameters += [OfResiduals(name, k) for k, name in enumerate(fit.residual_parameters())]
    parameters += [Coefficient(name, j) for j, name in enumerate(fit.design.fixed_names)]
    for formula, part in fit.parts.items():
        prefix = PREFIXES[formula]
        parameters += [OfPart(f"{prefix}_{name}", formula, j) for j, name in enumerate(part.names)]
    return parameters


def _of_structure(terms: Sequence[RandomTerm], t: int) -> list[Parameter]:
    """What a structured term's effects share is named after the structure, as in `cor_ar1|g`."""
    labels = [(term.covariance and term.covariance.kind, term.group) for term in terms]
    term, earlier = terms[t], labels[:t].count(labels[t])
    assert term.covariance
    shared = term.covariance.kind + (f".{earlier}" if earlier else "")
    names = [shared] if term.covariance.hom else term.names
    own: list[Parameter] = [Deviation(f"sd_{x}|{term.group}", t, a) for a, x in enumerate(names)]
    if term.covariance.held is None:
        own.append(SharedCorrelation(f"cor_{shared}|{term.group}", t))
    return own


def select(parameters: Sequence[Parameter], parm: str | Iterable[str]) -> list[Parameter]:
    """The parameters that `parm` names, singly or by kind, in the model's order."""
    fixed = [p for p in parameters if isinstance(p, Coefficient)]
    random = [p for p in parameters if not isinstance(p, Coefficient | OfPart)]
    kinds: dict[str, Sequence[Parameter]]
    kinds = {"fixed": fixed, "beta_": fixed, "random": random, "theta_": random}
    for formula, prefix in PREFIXES.items():
        kinds[prefix] = [p for p in parameters if isinstance(p, OfPart) and p.formula == formula]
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
            case SharedCorrelation(_, term):
                return bool(np.triu(moved[term], 1).any())
        return False

    return [parameter for parameter in parameters if moves(parameter)]


def estimates(fit: Fit, parameters: Sequence[Parameter]) -> Floats:
    """The values of these parameters. A correlation with an effect that does not vary is NaN."""
    terms = [deviations_and_correlations(matrix) for matrix in fit.covariances()]
    beta, of_residuals = fit.coefficients, fit.residual_parameters()

    def value(parameter: Parameter) -> float:
        match parameter:
            case Deviation(_, term, effect):
                return float(terms[term][0][effect])
            case Correlation(_, term, effects):
                return float(terms[term][1][effects])
            case SharedCorrelation(_, term):
                return shared_correlation(fit, term)
            case Dispersion():
                return fit.reported_dispersion
            case OfResiduals(name):
                return of_residuals[name]
            case OfPart(_, formula, column):
                return float(fit.parts[formula].estimates[column])
            case Coefficient(_, column):
                return float(beta[column])

    return np.array([value(parameter) for parameter in parameters])
