"""Checking that the likelihoods of several fits can be compared."""

from collections.abc import Hashable, Mapping

import numpy as np

from lmm.engine.problem import Fit
from lmm.errors import DataError
from lmm.runtime.arrays import Floats, Ints

# Two routes to one response, such as a file and a calculation, may differ by this much rounding.
_SAME = 1e-12


def match_rows(
    models: Mapping[Hashable, Fit], responses: Mapping[Hashable, Floats] | None = None
) -> list[Ints]:
    """Check that the models explain the same observations, and find these in each, in one order.

    `responses` stand in for their own.
    """
    (name, first), places = next(iter(models.items())), []
    y = responses or {name: fit.observed.y for name, fit in models.items()}
    for other_name, other in models.items():
        try:
            places.append(_match(first, other, y[name], y[other_name]))
        except DataError as error:
            raise DataError(
                f"models {name!r} and {other_name!r} cannot be compared: {error}"
            ) from None
    return places


def _observations(fit: Fit) -> Floats:
    """How many observations each row stands for, and over how many repeats they are spread.

    A precision changes neither. Repeats matter only to a row with both successes and failures,
    whose binomial coefficient they change.
    """
    family, (y, weights) = fit.family, fit.observed
    counts = weights if family.discrete or family.weights_repeat_rows else np.sign(weights)
    return np.column_stack([counts, np.where((y > 0) & (y < 1), fit.observed.repeats, 1)])


def _match(one: Fit, two: Fit, y: Floats, other_y: Floats) -> Ints:
    if one.family.discrete != two.family.discrete:
        raise DataError(
            f"of their families, {one.family.name} and {two.family.name}, one is discrete and the "
            "other continuous, and a probability is not on the scale of a density"
        )
    ours, theirs = np.flatnonzero(one.observed.weights), np.flatnonzero(two.observed.weights)
    if ours.size != theirs.size:
        raise DataError(
            f"they were fitted to different rows, {ours.size:,} and {theirs.size:,}; drop the rows "
            "that miss a value of either model's variables before fitting both"
        )
    orders, labels, other_labels = [theirs], one.design.index[ours], two.design.index[theirs]
    same_labels = labels.equals(other_labels)
    if not same_labels and labels.is_unique and other_labels.is_unique:
        places = other_labels.get_indexer(labels)
        if same_labels := bool((places >= 0).all()):
            orders.insert(0, theirs[places])
    if not same_labels and one.design.data.index.equals(two.design.data.index):
        orders = []
    for order in orders:
        if np.allclose(other_y[order], y[ours], rtol=_SAME, atol=0):
            counts = _observations(one)[ours], _observations(two)[order]
            if not np.allclose(*counts, rtol=_SAME, atol=0):
                raise DataError("their weights differ, so they count different observations")
            return order
    if not same_labels:
        raise DataError("they were fitted to different rows, though to equally many")
    names = one.design.response.name, two.design.response.name
    raise DataError(
        f"their responses, {names[0]} and {names[1]}, have different values, and a likelihood "
        "changes with the scale of its response; compare has jacobian=True for that"
    )
