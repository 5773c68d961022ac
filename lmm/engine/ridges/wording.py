"""Naming the parameters that a design cannot identify."""

from collections.abc import Sequence

import numpy as np

from lmm.design import RandomTerm
from lmm.engine.random.structure import Structure
from lmm.engine.ridges.directions import Ridges, moved_entries
from lmm.runtime.arrays import Bools, Floats

_LISTED = 6


def describe_ridges(terms: Sequence[RandomTerm], random: Structure, ridges: Ridges) -> str:
    """Which variances and covariances the design leaves open."""
    names = _names(terms, ridges.undetermined(random))
    if not ridges.count:
        return f"only a limit on the rank determines {_joined(names)}, and perhaps not uniquely"
    if len(names) <= ridges.count:
        return f"the design cannot determine {_joined(names)}"
    spare = "one is" if ridges.count == 1 else f"{ridges.count} are"
    return f"the design cannot tell apart {_joined(names)}, of which {spare} spare"


def describe_hidden_residual(
    terms: Sequence[RandomTerm], random: Structure, change: Floats, nobs: int
) -> str:
    """Why a model's residual variance is not identified."""
    masks = moved_entries(random, change[None] / np.linalg.norm(change))
    for term, mask in zip(terms, masks, strict=True):
        if mask.any() and len(term.levels) >= nobs and term.names == ("(Intercept)",):
            return (
                f"the grouping factor {term.group!r} has as many levels as there are rows "
                f"({nobs}), so its variance cannot be told from the residual variance"
            )
    return (
        f"{_joined(_names(terms, masks))} cannot be told from the residual variance, because "
        "these random effects can mimic independent errors exactly; remove an effect, or add rows "
        "to each group"
    )


def _names(terms: Sequence[RandomTerm], masks: Sequence[Bools]) -> list[str]:
    names = []
    for term, mask in zip(terms, masks, strict=True):
        if covariance := term.covariance:
            varied = [term.names[a] for a in np.flatnonzero(mask.diagonal())]
            which = (
                [f"the {covariance.kind}() effects"] * bool(varied) if covariance.hom else varied
            )
            names += [f"the variance of {name} in {term.group!r}" for name in which]
            if covariance.held is None and np.triu(mask, 1).any():
                names.append(
                    f"the correlation of the {covariance.kind}() effects in {term.group!r}"
                )
            continue
        for a, b in zip(*np.nonzero(np.triu(mask)), strict=True):
            if term.isotropic:
                names.append(f"the variance of {term.group}")
            elif a == b:
                names.append(f"the variance of {term.names[a]} in {term.group!r}")
            else:
                pair = f"{term.names[a]} with {term.names[b]}"
                names.append(f"the covariance of {pair} in {term.group!r}")
    return names


def _joined(names: list[str]) -> str:
    if len(names) > _LISTED:
        names = [*names[: _LISTED - 1], f"{len(names) - _LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
