"""The way from a model's linear predictor back to the scale of its data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmm.engine.family import Given
from lmm.engine.problem import Fit
from lmm.formula.expression import Call, Expression, children, without_parentheses
from lmm.runtime.arrays import Floats


class Back(NamedTuple):
    """The function, its slope, and whether it turns differences into ratios."""

    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    ratios: bool


def way_back(fit: Fit) -> Back | None:
    """Through the link, without structural zeros or truncation, or else through a log.

    There is none for any other function of a linear model's response. ``I(...)`` defines a new one.
    """
    family = fit.family.plain
    match response := without_parentheses(fit.design.formula.response):
        case Call("log", ((None, _),)) if family.link == "identity":
            return Back(np.exp, np.exp, ratios=True)
        case _ if family.link == "identity" and _is_transformed(response):
            return None
    return Back(
        lambda eta: family.mean(Given(eta)),
        lambda eta: family.slope(Given(eta)),
        ratios=family.link in ("log", "logit"),
    )


def _is_transformed(response: Expression) -> bool:
    if isinstance(response, Call):
        return response.function != "I"
    return any(map(_is_transformed, children(response)))
