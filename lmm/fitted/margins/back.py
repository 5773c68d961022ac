"""The way from a model's linear predictor back to the scale of its data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmm.engine.family import Given
from lmm.engine.problem import Fit
from lmm.formula.expression import Call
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
    match fit.design.formula.response:
        case Call("log", ((None, _),)) if family.link == "identity":
            return Back(np.exp, np.exp, ratios=True)
        case Call(name, _) if family.link == "identity" and name != "I":
            return None
    return Back(
        lambda eta: family.mean(Given(eta)),
        lambda eta: family.slope(Given(eta)),
        ratios=family.link in ("log", "logit"),
    )
