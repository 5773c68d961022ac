"""The summary of a fit: its tables, and how they are printed."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from lmm.engine.problem import Fit
from lmm.errors import ConvergenceError, MixedCaicWarning, ModelTooLargeError, notify
from lmm.fitted.hypotheses.inference import two_sided_p
from lmm.fitted.report import tables, text
from lmm.fitted.report.layout import Section, Sectioned
from lmm.fitted.sides import part_errors
from lmm.fitted.storage import Stored
from lmm.gaussian.problem import LinearFit
from lmm.gaussian.satterthwaite import satterthwaite_df
from lmm.runtime.arrays import Bools, Floats

# lme4 too leaves a larger correlation matrix out of the print.
_MOST_CORRELATIONS = 12

# Below rounding error, the size of a p-value says nothing more.
_SMALLEST_P = 2e-16

_SMOOTH_TITLES: dict[Hashable, str] = {
    "edf": "edf",
    "max_df": "Max. df",
    "num_df": "Ref. df",
    "df": "Ref. df",
    "F": "F",
    "chisq": "Chi.sq",
    "p": "p-value",
}


class Summary(Stored, Sectioned):
    """What `MixedModel.summary` returns. It prints as text, and as HTML in a notebook.

    Attributes
    ----------
    coefficients
        A row for each fixed effect: `estimate`, `se`, then `df`, `t` and `p`, or `z` and `p`.
    zero_coefficients, dispersion_coefficients
        The same for a generalised model's `ziformula` and `dispformula`. A coefficient that has
        run off to infinity has no standard error.
    random_effects
        A row for each effect and the residual: `group`, `name`, `variance` and `sd`. Then `corr_1`,
        `corr_2`, ... are its correlations with the first, second, ... effect of its own term.
        A structured term has its `structure` and `rho` instead, and one row for a shared variance.
    fit_statistics
        `aic`, `bic`, `loglik`, `criterion`, `nobs` and `df_resid`.
    residuals
        The `min`, `q1`, `median`, `q3` and `max` of the scaled Pearson residuals.
    correlation
        The correlations of the estimated fixed effects.
    smooths
        A row for each smooth: its effective df `edf`, and the most that it could have, `max_df`.
        Then its test, as in `anova`. The print has that in place of its unpenalised coefficients.
    residual_parameters
        The model's attribute of that name.
    """

    __module__ = "lmm"

    _residual: tuple[tuple[str, float], ...] = ()  # which formats 1 to 3 lack
    _parts: tuple[tuple[str, str, pd.DataFrame], ...] = ()  # which formats 1 to 4 lack

    def __init__(self, fit: Fit, vcov: Floats) -> None:
        names = list(fit.design.fixed_names)
        self.coefficients = _fixed_table(fit, vcov)
        self.random_effects = tables.effect_table(tables.effect_rows(fit))
        self.fit_statistics = tables.fit_statistics(fit)
        self.residuals = tables.residual_quartiles(fit)
        self.correlation = pd.DataFrame(tables.deviations_and_correlations(vcov)[1], names, names)
        self.smooths = tables.smooth_table(fit)
        self._reml, self._mixed = fit.problem.reml, bool(fit.design.terms)
        self._heading, self._remarks = text.heading(fit), text.remarks(fit)
        self._sizes = [text.sample_sizes(fit.problem), *text.dispersion(fit)]
        self._residual = tuple(fit.residual_parameters().items())
        self._parts = tuple(
            (
                name,
                part.title,
                wald_table(part.estimates, part_errors(fit, part), part.names),
            )
            for name, part in fit.parts.items()
        )

    @property
    def zero_coefficients(self) -> pd.DataFrame:
        return self._part("ziformula")

    @property
    def dispersion_coefficients(self) -> pd.DataFrame:
        return self._part("dispformula")

    def _part(self, formula: str) -> pd.DataFrame:
        none = wald_table(np.empty(0), np.empty(0), [])
        return next((table for name, _, table in self._parts if name == formula), none)

    @property
    def residual_parameters(self) -> pd.Series[float]:
        return pd.Series(dict(self._residual), dtype=float)

    def _sections(self) -> list[Section]:
        quartiles = [["Min", "1Q", "Median", "3Q", "Max"], [f"{r:.4f}" for r in self.residuals]]
        sections = [
            Section(self._heading),
            self._fit_section(),
            Section(["Scaled residuals:"], quartiles, ">>>>>"),
            self._random_section(),
            self._residual_section(),
            self._fixed_section(),
            *(_tests(f"{title}:", table) for _, title, table in self._parts if len(table)),
            self._smooth_section(),
            self._correlation_section(),
            Section(self._remarks),
        ]
        return [section for section in sections if any(section)]

    def _fit_section(self) -> Section:
        fit = self.fit_statistics
        if self._reml:
            return Section([f"REML criterion at convergence: {fit['criterion']:.1f}"])
        cells = [f"{fit[name]:.1f}" for name in ("aic", "bic", "loglik", "criterion")]
        header = ["AIC", "BIC", "logLik", "deviance", "df.resid"]
        return Section(rows=[header, [*cells, f"{fit['df_resid']:.0f}"]], sides=">>>>>")

    def _random_section(self) -> Section:
        table = self.random_effects
        if not self._mixed:
            return Section([*(f"Residual standard error: {x:.4g}" for x in table.sd), *self._sizes])
        correlations = table.filter(like="corr_").to_numpy()
        continued = np.isfinite(correlations).any(axis=1)
        remarks = []
        if "structure" in table:
            term = table[["group", "structure"]].assign(rho=table.rho.fillna(0))
            same = (table.structure != "") & (term == term.shift()).all(axis=1)
            continued |= same.to_numpy()
            cells = zip(table.structure.mask(same, ""), table.rho, strict=True)
            remarks = [["Structure", *(text.structure(*cell) for cell in cells)]]
        columns = [
            ["Groups", *table.group.mask(continued, "")],
            ["Name", *table["name"]],
            ["Variance", *text.numbers(table.variance.to_numpy())],
            ["Std.Dev.", *text.numbers(table.sd.to_numpy())],
        ]
        for j, column in enumerate(correlations.T):
            columns.append(
                ["" if j else "Corr", *("" if np.isnan(r) else f"{r:.2f}" for r in column)]
            )
        return _by_columns("Random effects:", columns + remarks, labels=2)._replace(
            below=self._sizes
        )

    def _residual_section(self) -> Section:
        values = self.residual_parameters
        columns = [["", *values.index], ["Estimate", *text.numbers(np.array(values))]]
        return _by_columns("Residual structure:", columns) if len(values) else Section()

    def _shown(self) -> Bools:
        """Which coefficients are not part of a tested smooth. Formats 1 to 5 have no such tests."""
        owners = self.coefficients.index.astype(str).str.replace(r"Fx\d+$", "", regex=True)
        return ~owners.isin(self.smooths.index if "p" in self.smooths else [])

    def _fixed_section(self) -> Section:
        table = self.coefficients[self._shown()]
        if table.empty:
            return Section(["No fixed effects"] if self.coefficients.empty else [])
        approximate = (self._mixed or self._residual) and "df" in table
        method = " (t tests with Satterthwaite's df)" if approximate else ""
        return _tests(f"Fixed effects{method}:", table)

    def _smooth_section(self) -> Section:
        table = self.smooths
        if table.empty:
            return Section()
        columns = [["", *table.index]]
        for name, values in table.drop(columns="den_df", errors="ignore").items():
            cells = map(_p_value if name == "p" else "{:.2f}".format, values)
            columns.append(
                [_SMOOTH_TITLES[name], *(map(str, values) if name == "max_df" else cells)]
            )
        return _by_columns("Smooths:", columns)

    def _correlation_section(self) -> Section:
        shown = self.correlation.loc[self._shown(), self._shown()]
        names, values = list(shown.index), shown.to_numpy()
        if len(names) < 2:
            return Section()
        if len(names) > _MOST_CORRELATIONS:
            return Section([f"The correlations of {len(names)} fixed effects are in .correlation"])
        columns = [
            [name, *[""] * j, *(f"{r:z.3f}" for r in values[j + 1 :, j])]
            for j, name in enumerate(names[:-1])
        ]
        return _by_columns("Correlation of Fixed Effects:", [["", *names[1:]], *columns])


def _tests(title: str, table: pd.DataFrame) -> Section:
    statistic = table.columns[-2]
    both = text.numbers(table[["estimate", "se"]].to_numpy().ravel())
    columns = [
        ["", *table.index],
        ["Estimate", *both[::2]],
        ["Std. Error", *both[1::2]],
        *([["df", *(f"{df:.2f}" for df in table["df"])]] if "df" in table else []),
        [f"{statistic} value", *(f"{value:.3f}" for value in table[statistic])],
        [f"Pr(>|{statistic}|)", *map(_p_value, table["p"])],
    ]
    return _by_columns(title, columns)


def _by_columns(title: str, columns: list[list[str]], labels: int = 1) -> Section:
    """A table whose first columns are labels, and the rest numbers."""
    return Section(
        [title], list(zip(*columns, strict=True)), ("<" * labels).ljust(len(columns), ">")
    )


def _p_value(p: float) -> str:
    return f"<{_SMALLEST_P}" if p < _SMALLEST_P else f"{p:#.3g}"


def _fixed_table(fit: Fit, vcov: Floats) -> pd.DataFrame:
    """Two-sided t tests for a Gaussian model, and Wald's z tests for any other."""
    estimate, se = fit.coefficients, np.sqrt(vcov.diagonal())
    if not isinstance(fit, LinearFit):
        return wald_table(estimate, se, fit.design.fixed_names)
    df, t = _degrees_of_freedom(fit), estimate / se
    tests = {"df": df, "t": t, "p": two_sided_p(t, df)}
    return pd.DataFrame({"estimate": estimate, "se": se} | tests, list(fit.design.fixed_names))


def wald_table(estimate: Floats, se: Floats, names: Sequence[str]) -> pd.DataFrame:
    """Estimates with their z tests."""
    tests = {"z": estimate / se, "p": two_sided_p(estimate / se, np.inf)}
    return pd.DataFrame({"estimate": estimate, "se": se} | tests, list(names))


def _degrees_of_freedom(fit: LinearFit) -> Floats:
    """Satterthwaite's, or NaN with a notice, since the rest of a summary is still of use."""
    try:
        return satterthwaite_df(fit, np.eye(fit.beta.size))
    except ConvergenceError as error:
        reason = str(error)
    except ModelTooLargeError:
        reason = "the criterion's Hessian does not fit in memory"
    notify(f"there are no degrees of freedom or p-values: {reason}", MixedCaicWarning)
    return np.full(fit.beta.size, np.nan)
