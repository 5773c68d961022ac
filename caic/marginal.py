"""A check on the cAIC's choice of a correlation, by the marginal AIC.

Random effects absorb the part of a wrong model's correlation that lasts through a group. The df
does not charge for that, as it takes the model to be right, so the cAIC favours too short a memory.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

from lmm.engine.problem import Fit
from lmm.errors import SelectionWarning, notify
from lmm.formula.side import Correlation

# In the marginal AIC: a likelihood ratio of about seven, after the parameters are paid for.
_CLEARLY = 4.0


class Marginal(NamedTuple):
    """A fit's marginal AIC, to be set beside those of models that differ only in correlation."""

    basis: Hashable
    correlation: Correlation | None
    aic: float
    mixed: bool

    @staticmethod
    def of(fit: Fit) -> "Marginal":
        """That of a fit."""
        design, side = fit.design, replace(fit.design.side.formulas, correlation=None)
        terms = frozenset((term.group, frozenset(term.names)) for term in design.terms)
        basis = fit.family.name, fit.problem.reml, frozenset(design.fixed_names), terms, side.key
        correlation, aic = design.side.formulas.correlation, fit.information_criteria()[0]
        return Marginal(basis, correlation, aic, bool(design.terms))


def report_absorbed_correlation(
    name: str, chosen: Marginal, others: Mapping[str, Marginal]
) -> None:
    """Say so if a mixed model has won although another correlation explains the data better."""
    rivals = {
        other: own.aic
        for other, own in others.items()
        if own.basis == chosen.basis and own.correlation not in (None, chosen.correlation)
    }
    best = min(rivals, key=rivals.__getitem__, default=None)
    if chosen.mixed and best and (gain := chosen.aic - rivals[best]) > _CLEARLY:
        notify(
            f"{name} has the lowest cAIC, but {best} differs only in the residuals' correlation "
            f"and has a marginal AIC that is lower by {gain:.1f}. Random effects can absorb a "
            "correlation, which the cAIC then rewards; choose it by the marginal AIC or anova",
            SelectionWarning,
        )
