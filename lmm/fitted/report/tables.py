"""The random part of a fit, laid out as lme4 lays it out, and the numbers on the whole fit."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from lmm.design import RandomTerm
from lmm.engine.optimise.shapes import deviations_of
from lmm.engine.problem import Fit
from lmm.fitted.hypotheses.inference import table_of
from lmm.fitted.hypotheses.smooths import smooth_tests
from lmm.fitted.predict.smooths import effective_df
from lmm.fitted.residuals import residuals
from lmm.runtime.arrays import Floats


def by_group(terms: Sequence[RandomTerm], values: Sequence[Floats]) -> dict[str, pd.DataFrame]:
    """For each grouping factor, one row for each level and its terms' effects side by side."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for term, table in zip(terms, values, strict=True):
        if term.isotropic:
            continue
        levels = pd.Index(term.levels, name=term.group)
        parts.setdefault(term.group, []).append(pd.DataFrame(table, levels, list(term.names)))
    return {group: pd.concat(tables, axis=1) for group, tables in parts.items()}


def variance_table(fit: Fit) -> pd.DataFrame:
    """Each term's variances, then its covariances; last the residual, if there is one."""
    terms, covariances, sigma = fit.design.terms, fit.covariances(), fit.residual_deviation
    rows: list[tuple[str, str | None, str | None, float, float]] = []
    for term, covariance in zip(terms, covariances, strict=True):
        sd, correlation = deviations_and_correlations(covariance)
        group, names = term.group, effect_names(term)
        rows += [(group, names[a], None, covariance[a, a], sd[a]) for a in range(sd.size)]
        rows += [
            (group, names[a], names[b], covariance[a, b], correlation[a, b])
            for a, b in combinations(range(sd.size), 2)
        ]
    if sigma is not None:
        rows.append(("Residual", None, None, sigma**2, sigma))
    return pd.DataFrame(rows, columns=["group", "var1", "var2", "vcov", "sdcor"])


class EffectRow(NamedTuple):
    """One line of the random effects: an effect, several that share a variance, or the residual."""

    group: str
    name: str
    variance: float
    opens: bool = True  # whether it is the first of its term
    correlations: Sequence[float] = ()  # with the earlier effects of a term without a structure
    structure: str = ""
    rho: float = np.nan


def effect_rows(fit: Fit) -> list[EffectRow]:
    """The lines of each term, and last the residual, if there is one."""
    rows = []
    for t, (term, matrix) in enumerate(zip(fit.design.terms, fit.covariances(), strict=True)):
        names, correlation = effect_names(term), deviations_and_correlations(matrix)[1]
        if (covariance := term.covariance) and covariance.hom:
            names = (", ".join(names) if len(names) == 2 else f"{names[0]} to {names[-1]}",)
        for a, name in enumerate(names):
            row = EffectRow(term.group, name, matrix[a, a], a == 0)
            if covariance:
                rho = np.nan if covariance.kind == "diag" else shared_correlation(fit, t)
                rows.append(row._replace(structure=covariance.kind, rho=rho))
            else:
                rows.append(row._replace(correlations=correlation[a, :a].tolist()))
    if (sigma := fit.residual_deviation) is not None:
        rows.append(EffectRow("Residual", "", sigma**2))
    return rows


def effect_table(rows: Sequence[EffectRow]) -> pd.DataFrame:
    """Those lines as a frame. It has `structure` and `rho` only if some term has a structure."""
    width = max((len(row.correlations) for row in rows), default=0)
    values = [
        [row.variance, row.variance**0.5, *row.correlations, *[np.nan] * width][: 2 + width]
        for row in rows
    ]
    columns = ["variance", "sd", *(f"corr_{j + 1}" for j in range(width))]
    labels = pd.DataFrame([(row.group, row.name) for row in rows], columns=["group", "name"])
    table = labels.join(pd.DataFrame(values, columns=columns, dtype=float))
    if any(row.structure for row in rows):
        return table.assign(
            structure=[row.structure for row in rows], rho=[row.rho for row in rows]
        )
    return table


def effect_names(term: RandomTerm) -> tuple[str, ...]:
    """What the rows of a term's covariance matrix stand for. A smooth has one variance."""
    return ("(Smooth)",) if term.isotropic else term.names


def shared_correlation(fit: Fit, t: int) -> float:
    """A structured term's rho, which is NaN unless two of its effects vary."""
    shape = fit.point.shape[t]
    varying = np.count_nonzero(deviations_of(fit.random.space, t, shape))
    return float(shape[-1]) if varying > 1 else np.nan


def deviations_and_correlations(covariance: Floats) -> tuple[Floats, Floats]:
    """A correlation with an effect that does not vary is NaN."""
    sd = np.sqrt(covariance.diagonal())
    positive = np.where(sd > 0, sd, np.nan)
    return sd, np.clip(covariance / np.outer(positive, positive), -1, 1)


def fit_statistics(fit: Fit) -> pd.Series[float]:
    """The marginal criteria, and the counts of rows."""
    aic, bic = fit.information_criteria()
    likelihood = {"loglik": -fit.criterion / 2, "criterion": fit.criterion}
    counts = {"nobs": fit.problem.nobs, "df_resid": fit.problem.nobs - fit.problem.parameters}
    return pd.Series({"aic": aic, "bic": bic} | likelihood | counts, dtype=float)


def residual_quartiles(fit: Fit) -> pd.Series[float]:
    """The five-number summary of the scaled Pearson residuals that have weight."""
    scaled = residuals(fit, "pearson", scaled=True)[fit.observed.weights > 0]
    return pd.Series(
        np.quantile(scaled, np.linspace(0, 1, 5)), ["min", "q1", "median", "q3", "max"]
    )


def smooth_table(fit: Fit) -> pd.DataFrame:
    """Each smooth's effective df, the most that it could have, and its test."""
    smooths, terms = fit.design.smooths, fit.design.terms
    labels = [smooth.label for smooth in smooths]
    edf = effective_df(fit)[labels].to_numpy() if smooths else np.empty(0)
    sizes = [len(term.levels) * len(term.names) for term in terms]
    most = [len(smooth.fixed) + sum(sizes[t] for t in smooth.terms) for smooth in smooths]
    table = pd.DataFrame({"edf": edf, "max_df": np.array(most, int)}, labels)
    return table.join(table_of(smooth_tests(fit), fit)) if smooths else table
