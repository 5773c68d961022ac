"""A fit as one column of a table of the package maketables, which is never imported."""

from functools import cached_property

import pandas as pd

from lmm.engine.parts import PREFIXES
from lmm.engine.problem import Fit
from lmm.fitted.coefficients import tabulate_coefficients
from lmm.fitted.report.tables import deviations_and_correlations
from lmm.runtime.guard import guarded

_TOKENS = {"estimate": "b", "z": "t", "lower": "ci95l", "upper": "ci95u"}
_SIDES = {"ziformula": "Zeros", "dispformula": "Dispersion"}


class TableColumn:
    """It keeps its numbers, because maketables asks for the coefficients again for every cell."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def coefficients(self) -> pd.DataFrame:
        """The table of coefficients, with maketables' names for its columns and the intercept."""
        return self._coefficients.copy()

    @cached_property
    @guarded("testing the coefficients")
    def _coefficients(self) -> pd.DataFrame:
        table = tabulate_coefficients(
            self._fit, exponentiate=False, ddf="satterthwaite", level=0.95
        )
        if "Intercept" not in table.index:
            table = table.rename(index={"(Intercept)": "Intercept"})
        return table.rename(columns=_TOKENS).rename_axis("Coefficient")

    def labels(self) -> dict[str, str]:
        """For the side formulas' rows, whose underscores maketables would pass on to LaTeX.

        It labels each part of an interaction alone, and only the first has the prefix.
        """
        labels = {}
        for side, part in self._fit.parts.items():
            for first in (name.partition(":")[0] for name in part.names):
                shown = first.replace("(Intercept)", "Intercept")
                labels[f"{PREFIXES[side]}_{first}"] = f"{_SIDES[side]}: {shown}"
        return labels

    @cached_property
    def statistics(self) -> dict[str, float | str]:
        """All that can stand below the coefficients.

        maketables takes the labels of its rows from the first model alone, so a key that it does
        not know is its own label.
        """
        fit = self._fit
        aic, bic = fit.information_criteria()
        return {
            "N": fit.problem.nobs,
            **self._groups(),
            **self._deviations(),
            "ll": -fit.criterion / 2,
            "aic": aic,
            "bic": bic,
            "Fitted by": "REML" if fit.problem.reml else "ML",
            "Family": f"{fit.family.name.replace('_', ' ')} ({fit.family.link})",
            "Converged": "no" if fit.failure else "yes",
            "se_type": "model-based",
        }

    def usual_statistics(self) -> list[str]:
        """The keys of those that are shown unless others are chosen."""
        keys = ["N", *self._groups(), "ll", "aic", "bic", "Fitted by"]
        if (self._fit.family.name, self._fit.family.link) != ("gaussian", "identity"):
            keys.append("Family")
        if self._fit.failure:
            keys.append("Converged")
        return keys

    def _groups(self) -> dict[str, int]:
        terms = self._fit.design.terms
        return {f"Groups: {term.group}": len(term.levels) for term in terms if not term.isotropic}

    def _deviations(self) -> dict[str, float]:
        """Those of the random effects, and of the residuals if all have the same one."""
        fit = self._fit
        deviations: dict[str, float] = {}
        for term, covariance in zip(fit.design.terms, fit.covariances(), strict=True):
            if not term.isotropic:
                keys = (f"SD: {term.group} {name}" for name in term.names)
                deviations.update(
                    zip(keys, deviations_and_correlations(covariance)[0], strict=True)
                )
        if fit.residual_deviation is not None and not fit.design.side.dispersion:
            deviations["SD: Residual"] = fit.residual_deviation
        return deviations
