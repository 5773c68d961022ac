"""Checks of a response's support, which name the row and a family that would fit."""

import numpy as np

from lmm.design import Design
from lmm.design.variables.missing import where
from lmm.engine.family import Family, numeric_values
from lmm.errors import DataError
from lmm.runtime.arrays import Bools, Floats

# A share times its trials misses a whole number by this much when it was saved with seven digits.
_WHOLE = 1e-6


def refuse_outside(design: Design, outside: Bools, needs: str, advice: str = "") -> None:
    """Refuse a response that has any of these entries. `needs` says what it must be."""
    if not outside.any():
        return
    response, rows = design.response, np.asarray(outside.reshape(len(outside), -1).any(axis=1))
    raise DataError(
        f"the response {response.name!r} has the value {response.values[outside][0]:.10g}, but "
        f"{needs}. It does not fit {where(rows, design.index)}; "
        f"{advice or _advice(response.values)}"
    )


def counts_of(design: Design, family: Family) -> Floats:
    """The response, or both its columns, as whole numbers."""
    y = (
        numeric_values(design.response, family)
        if family.weights_repeat_rows
        else design.response.values
    )
    refuse_outside(design, y < 0, "counts cannot be negative")
    refuse_outside(design, is_fractional(y), "counts must be whole numbers")
    return np.rint(y)


def positive_values(design: Design, family: Family) -> Floats:
    """A response that must be above zero."""
    y = numeric_values(design.response, family)
    article = "an" if family.name[0] in "aeiou" else "a"
    refuse_outside(design, y <= 0, f"{article} {family.name} model needs positive numbers")
    return y


def is_fractional(values: Floats, size: Floats | float = 0.0) -> Bools:
    """Which are further from a whole number than rounding explains."""
    return np.asarray(np.abs(values - np.rint(values)) > np.minimum(_WHOLE * (1 + size), 0.01))


def snapped(values: Floats) -> Floats:
    """The values, made whole where only rounding keeps them from being positive whole numbers."""
    rounded = np.rint(values)
    return np.where((rounded > 0) & (np.abs(values - rounded) <= _WHOLE), rounded, values)


def _advice(y: Floats) -> str:
    if y.ndim > 1:
        return "give cbind(successes, failures), or for a share without trials use family='beta'"
    if np.isin(y, (0, 1)).all():
        return "family='binomial' would fit"
    if y.min() >= 0 and not is_fractional(y).any():
        return "family='poisson' or 'nbinom2' would fit"
    if y.min() >= 0 and y.max() <= 1 and np.isin(y, (0, 1)).any():
        return "family='binomial' would fit if these are shares of trials, given as weights"
    if y.min() > 0:
        return f"family={'beta' if y.max() < 1 else 'gamma'!r} would fit"
    return "family='gaussian' would fit"
