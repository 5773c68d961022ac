"""A fitted model in words and tables, reading like lme4's."""

from collections.abc import Sequence

import numpy as np

from lmm.engine.problem import Fit, Problem
from lmm.fitted.predict.smooths import effective_df
from lmm.fitted.report.layout import Section, align, as_html
from lmm.fitted.report.tables import effect_rows
from lmm.gaussian.problem import LinearProblem
from lmm.runtime.arrays import Floats

_LINE_WIDTH, _MOST_COLUMNS = 80, 6

_SIDE_TITLES = {"correlation": "Correlation", "dispformula": "Dispersion (log sigma)"}


def describe(fit: Fit) -> str:
    """What `print(model)` shows. A table of one row is wrapped."""
    lines: list[str] = []
    for above, rows, sides, below in _sections(fit):
        table = _named_values(*rows) if "<" not in sides and rows else _indented(rows, sides)
        lines += [*above, *table, *below]
    return "\n".join(lines)


def describe_in_html(fit: Fit) -> str:
    """The same for a notebook, where a long row becomes a column."""
    upright = (
        section._replace(rows=[("", "Estimate"), *zip(*section.rows, strict=True)], sides="<>")
        if len(section.sides) > _MOST_COLUMNS
        else section
        for section in _sections(fit)
    )
    return as_html(upright)


def _sections(fit: Fit) -> list[Section]:
    """The model's estimates, without their errors."""
    found = [Section(heading(fit)), _criteria(fit)]
    if fit.design.terms:
        found.append(_random_effects(fit))
    elif (sigma := fit.residual_deviation) is not None:
        found.append(Section([f"Residual standard error: {sigma:.4g}"]))
    if parameters := fit.residual_parameters():
        found.append(_values("Residual structure", [*parameters], np.array([*parameters.values()])))
    found.append(Section([sample_sizes(fit.problem), *dispersion(fit)]))
    fixed = _values("Fixed Effects", fit.design.fixed_names, fit.coefficients)
    found.append(fixed if fit.beta.size else Section(["No fixed effects"]))
    found += [_values(part.title, part.names, part.estimates) for part in fit.parts.values()]
    if labels := [smooth.label for smooth in fit.design.smooths]:
        edf = np.array(effective_df(fit)[labels])
        found.append(_values("Effective df of smooths", labels, edf, digits=3))
    return [*found, Section(remarks(fit))]


def _values(title: str, names: Sequence[str], values: Floats, digits: int = 4) -> Section:
    return Section([f"{title}:"], [names, numbers(values, digits)], ">" * len(names))


def _indented(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    return [" " + line for line in align(rows, sides)]


def heading(fit: Fit) -> list[str]:
    """The kind of model, how it was fitted, and its formula."""
    problem, family, mixed = fit.problem, fit.family, bool(fit.design.terms)
    if isinstance(problem, LinearProblem):
        method = "REML" if problem.reml else "maximum likelihood"
        kind = "Linear mixed model" if mixed else "Generalized least squares"
        lines = ["Linear model" if problem.design.is_ordinary else f"{kind} fit by {method}"]
    else:
        nagq = problem.options.get("nagq")
        method = (
            f"Adaptive Gauss-Hermite Quadrature, nagq = {nagq}" if nagq else "Laplace Approximation"
        )
        kind = f"mixed model fit by maximum likelihood ({method})" if mixed else "model"
        lines = [f"Generalized linear {kind}"]
        lines.append(f" Family: {family.name} ( {family.link} )")
    side = problem.design.side.formulas.texts()
    titles = _SIDE_TITLES | {name: part.title for name, part in fit.parts.items()}
    beside = [f"{titles[name]}: {text}" for name, text in side.items() if text]
    return [*lines, f"Formula: {problem.design.formula}", *beside]


def _criteria(fit: Fit) -> Section:
    """The REML criterion, or the marginal information criteria."""
    criterion = fit.criterion
    if fit.problem.reml:
        return Section([f"REML criterion at convergence: {criterion:.4f}"])
    values = [*fit.information_criteria(), -criterion / 2, criterion]
    cells = [*(f"{value:.4f}" for value in values), str(fit.problem.nobs - fit.problem.parameters)]
    return Section(rows=[["AIC", "BIC", "logLik", "deviance", "df.resid"], cells], sides=">>>>>")


def _random_effects(fit: Fit) -> Section:
    """A table of standard deviations, with each term's correlations beside them."""
    effects = effect_rows(fit)
    labels = [[row.group if row.opens else "", row.name] for row in effects]
    deviations = [row.variance**0.5 for row in effects]
    correlations = [
        f" {structure(row.structure, row.rho)}"
        if row.structure and row.opens
        else " ".join(f"{value:5.2f}" for value in row.correlations)
        for row in effects
    ]
    rows = [["Groups", "Name", "Std.Dev.", " Corr" if any(correlations) else ""]]
    cells = zip(labels, numbers(np.array(deviations)), correlations, strict=True)
    rows += [[*label, sd, correlation] for label, sd, correlation in cells]
    return Section(["Random effects:"], rows, "<<><")


def structure(kind: str, rho: float) -> str:
    """A term's covariance structure, with its correlation if it has one."""
    return f"{kind}, rho = {rho:.2f}" if kind and not np.isnan(rho) else kind


def sample_sizes(problem: Problem) -> str:
    """The numbers of rows and of levels."""
    levels = {term.group: len(term.levels) for term in problem.design.terms if not term.isotropic}
    groups = "; ".join(f"{group}, {count}" for group, count in levels.items())
    return f"Number of obs: {problem.nobs}" + (f", groups:  {groups}" if groups else "")


def dispersion(fit: Fit) -> list[str]:
    """The family's line on its dispersion, if it has one."""
    line = fit.describe_dispersion()
    return [line] if line else []


def remarks(fit: Fit) -> list[str]:
    """What a reader must know before trusting the estimates."""
    lines = []
    if fit.singular:
        lines.append("Boundary (singular) fit: a variance is zero, or a correlation is perfect")
    lines += [f"Boundary (singular) fit: {boundary}" for boundary in fit.boundaries()]
    if which := fit.problem.unidentified():
        lines.append(f"Not identified: {which}")
    if fit.errors:
        remark = f"; {rough}" if (rough := fit.errors.remark()) else ""
        error = f"{fit.errors.criterion:.2g}"
        lines.append(f"Iterative fit: the criterion has a standard error of {error}{remark}")
    if fit.failure:
        lines.append(f"Not converged: {fit.failure}")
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
