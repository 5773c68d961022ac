"""A fitted model as plain text, reading like lme4's."""

from collections.abc import Sequence

import numpy as np

from lmm.arrays import Floats
from lmm.linear import LinearProblem
from lmm.predict.smooths import effective_df
from lmm.problem import Optimum, Problem
from lmm.report.layout import align
from lmm.report.tables import deviations_and_correlations, effect_names

_LINE_WIDTH = 80


def describe(problem: Problem, optimum: Optimum) -> str:
    """What `print(model)` shows."""
    lines = [*heading(problem), *fit_statistics(problem, optimum)]
    if problem.design.terms:
        lines += ["Random effects:", *random_effects(problem, optimum)]
    elif (sigma := problem.residual_deviation(optimum)) is not None:
        lines.append(f"Residual standard error: {sigma:.4g}")
    lines += [sample_sizes(problem), *dispersion(problem, optimum)]
    beta = problem.fixed.transform @ optimum.beta
    lines.append("Fixed Effects:" if beta.size else "No fixed effects")
    lines += _named_values(problem.design.fixed_names, numbers(beta))
    if labels := [smooth.label for smooth in problem.design.smooths]:
        edf = effective_df(problem, optimum)[labels]
        lines += [
            "Effective df of smooths:",
            *_named_values(labels, numbers(np.array(edf), 3)),
        ]
    return "\n".join([*lines, *remarks(problem, optimum)])


def heading(problem: Problem) -> list[str]:
    """The kind of model, how it was fitted, and its formula."""
    family, mixed = problem.family, bool(problem.design.terms)
    if isinstance(problem, LinearProblem):
        method = "REML" if problem.reml else "maximum likelihood"
        lines = [f"Linear mixed model fit by {method}" if mixed else "Linear model"]
    else:
        laplace = " mixed model fit by maximum likelihood (Laplace Approximation)"
        lines = ["Generalized linear" + (laplace if mixed else " model")]
        lines.append(f" Family: {family.name} ( {family.link} )")
    return [*lines, f"Formula: {problem.design.formula}"]


def fit_statistics(problem: Problem, optimum: Optimum) -> list[str]:
    """The REML criterion, or the marginal information criteria."""
    criterion = optimum.criterion
    if problem.reml:
        return [f"REML criterion at convergence: {criterion:.4f}"]
    values = [*problem.information_criteria(optimum), -criterion / 2, criterion]
    cells = [*(f"{value:.4f}" for value in values), str(problem.nobs - problem.parameters)]
    return _named_values(["AIC", "BIC", "logLik", "deviance", "df.resid"], cells)


def random_effects(problem: Problem, optimum: Optimum) -> list[str]:
    """A table of standard deviations, with each term's correlations beside them."""
    labels, deviations, correlations = [], [], []
    for term, covariance in zip(problem.design.terms, problem.covariances(optimum), strict=True):
        sd, correlation = deviations_and_correlations(covariance)
        for a in range(sd.size):
            labels.append([term.group if a == 0 else "", effect_names(term)[a]])
            deviations.append(sd[a])
            correlations.append(" ".join(f"{value:5.2f}" for value in correlation[a, :a]))
    if (sigma := problem.residual_deviation(optimum)) is not None:
        labels.append(["Residual", ""])
        deviations.append(sigma)
        correlations.append("")
    rows = [["Groups", "Name", "Std.Dev.", " Corr" if any(correlations) else ""]]
    cells = zip(labels, numbers(np.array(deviations)), correlations, strict=True)
    rows += [[*label, sd, correlation] for label, sd, correlation in cells]
    return [" " + line for line in align(rows, "<<><")]


def sample_sizes(problem: Problem) -> str:
    """The numbers of rows and of levels."""
    levels = {term.group: len(term.levels) for term in problem.design.terms if not term.isotropic}
    groups = "; ".join(f"{group}, {count}" for group, count in levels.items())
    return f"Number of obs: {problem.nobs}" + (f", groups:  {groups}" if groups else "")


def dispersion(problem: Problem, optimum: Optimum) -> list[str]:
    """The family's line on its dispersion, if it has one."""
    line = problem.family.describe(optimum.dispersion)
    return [line] if line else []


def remarks(problem: Problem, optimum: Optimum) -> list[str]:
    """What a reader must know before trusting the estimates."""
    lines = []
    if problem.is_singular(optimum):
        lines.append("Boundary (singular) fit: a variance is zero, or a correlation is perfect")
    if which := problem.unidentified():
        lines.append(f"Not identified: {which}")
    if optimum.failure:
        lines.append(f"Not converged: {optimum.failure}")
    return lines


def numbers(values: Floats, digits: int = 4) -> list[str]:
    """Format a column with common decimals, enough for `digits` digits of its smallest entry."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if sizes.size and not (sizes.min() >= 1e-5 and sizes.max() < 1e12):
        return [f"{value:.{digits - 1}e}" for value in values]
    decimals = max(0, digits - 1 - int(np.floor(np.log10(sizes.min())))) if sizes.size else 0
    return [f"{value:.{decimals}f}" for value in values]


def _named_values(names: Sequence[str], values: Sequence[str]) -> list[str]:
    """Names above their values, wrapped."""
    width = max(map(len, [*names, *values]), default=0) + 2
    count = max(1, _LINE_WIDTH // width)
    return [
        "".join(cell.rjust(width) for cell in cells[start : start + count])
        for start in range(0, len(names), count)
        for cells in (names, values)
    ]
