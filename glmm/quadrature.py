"""Adaptive Gauss-Hermite quadrature for a scalar random term, as a correction to Laplace's method.

A level has h(u) = minus its rows' log-likelihood + u^2 / 2, the mode u, and the curvature H there.
With the nodes u_k = u + z_k / sqrt(H) and the weights v_k of the standard normal's rule, its
deviance gains

    -2 log sum of v_k exp(z_k^2 / 2 + h(u) - h(u_k))

The gradient follows the nodes as u and H move. It has the means, under the terms of that sum, of
h'(u_k) and of h'(u_k) (u_k - u), which an exact rule would make 0 and 1.

Negative weights can bring H to zero, as a second mode appears. So below one, the nodes are spread
as for the curvature (1 + H^2) / 2.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from glmm.families.likelihood import Rows, row_of, slopes_of
from lmm.design import Design
from lmm.engine.random.blocks import Blocks
from lmm.errors import OptionError
from lmm.runtime.arrays import Floats, Ints
from lmm.runtime.compiled import by_reference, routine

# The weights of a larger rule underflow, and it would add no digit.
_MOST_NODES = 100

# The correction is of the order of the square of H - 1. Below this it is rounding, if the effect
# also moves no eta by more than the root of this.
_SLIGHT = 1e-7

# The Newton decrement at which a mode is found, and the most steps to it from nearby.
_FOUND, _MAX_STEPS = 1e-16, 8


@by_reference
class Quadrature(NamedTuple):
    """A rule, the rows of each level, and work space. With no nodes there is no correction."""

    nodes: Floats
    log_weights: Floats  # with z^2 / 2
    members: Ints
    starts: Ints
    sides: Ints  # those that the model has
    slopes: Floats  # (eta and each side, row): the derivatives of the correction
    work: Floats  # (quantity, row of a level)


def check_nagq(nagq: int, design: Design) -> None:
    """Refuse a number of nodes that this design cannot have."""
    if nagq > _MOST_NODES:
        raise OptionError(f"nagq must be at most {_MOST_NODES}, not {nagq}; 25 is usually exact")
    terms = design.terms
    if nagq > 1 and terms and (len(terms) > 1 or len(terms[0].names) > 1 or terms[0].covariance):
        raise OptionError(
            f"nagq={nagq} needs a single random term with one effect, such as (1 | g), and no "
            f"smooth; for {design.formula} use nagq=1, which is Laplace's approximation"
        )


def new_quadrature(nagq: int, blocks: Blocks, sides: Ints) -> Quadrature:
    """One thread's own."""
    if nagq == 1 or not blocks.dimension.size:
        return _NONE
    sizes = np.bincount(blocks.block[0], minlength=blocks.start[-1])
    levels = np.argsort(blocks.block[0], kind="stable"), np.append(0, sizes.cumsum())
    work = np.zeros((3, blocks.block.shape[1])), np.empty((6, sizes.max()))
    return Quadrature(*_rule(nagq), *levels, sides, *work)


@cache
def _rule(nagq: int) -> tuple[Floats, Floats]:
    nodes, weights = hermite_e.hermegauss(nagq)
    return nodes, np.log(weights / weights.sum()) + nodes**2 / 2


_NONE = Quadrature._make([*np.empty((2, 0)), *np.empty((3, 0), np.int64), *np.empty((2, 0, 0))])


@routine
def correct_level(
    rule: Quadrature, data: Rows, fixed: Floats, U: Floats, level: int, u: float
) -> tuple[float, float]:
    """The correction of a level whose mode is near u, and its derivative in the log variance.

    Fills in the `slopes` of its rows.
    """
    rows, work, out = (
        rule.members[rule.starts[level] : rule.starts[level + 1]],
        rule.work,
        rule.slopes,
    )
    for _ in range(_MAX_STEPS):
        least, score, H, skew, widest = u * u / 2, 0.0, 1.0, 0.0, 0.0
        for j, i in enumerate(rows):
            value, work[3, j], work[4, j], work[5, j] = row_of(
                data, i, data.y[i], fixed[i] + U[i] * u
            )
            least, score, H = least + value, score + work[3, j] * U[i], H + work[4, j] * U[i] * U[i]
            skew, widest = skew + work[5, j] * U[i] * U[i] * U[i], max(widest, abs(U[i]))
            out[0, i] = out[1, i] = out[2, i] = 0.0
        if not (score - u) ** 2 > _FOUND * H:
            break
        u += (score - u) / H
    if abs(H - 1) < _SLIGHT and widest * widest < _SLIGHT * data.unit * data.unit:
        return 0.0, 0.0

    spread, along = (H, 1.0) if H >= 1 else ((1 + H * H) / 2, H)
    total = drift = stretch = moment = 0.0
    for k in range(rule.nodes.size):
        shift = rule.nodes[k] / math.sqrt(spread)
        h, pull = (u + shift) ** 2 / 2, 0.0
        for j, i in enumerate(rows):
            value, work[0, j], _, _ = row_of(data, i, data.y[i], fixed[i] + U[i] * (u + shift))
            h, pull = h + value, pull + work[0, j] * U[i]
        mass = math.exp(rule.log_weights[k] + least - h)
        if not mass > 0:  # as outside a link's domain
            continue
        total, moment = total + mass, moment + mass * pull * (u + shift)
        drift, stretch = (
            drift + mass * (u + shift - pull),
            stretch + mass * (u + shift - pull) * shift,
        )
        for j, i in enumerate(rows):
            out[0, i] -= mass * work[0, j]
        for side in rule.sides:
            for i in rows:
                eta = fixed[i] + U[i] * (u + shift)
                out[1 + side, i] += mass * slopes_of(data, i, data.y[i], eta, side)[0]

    by_curvature = along / spread - 1 / H - along * stretch / (total * spread)
    by_score = (by_curvature * skew + 2 * drift / total) / H
    for j, i in enumerate(rows):
        moved = U[i] * (by_curvature * U[i] * work[5, j] - by_score * work[4, j])
        out[0, i] = 2 * (out[0, i] / total + work[3, j]) + moved
        for side in rule.sides:
            value, r, w = slopes_of(data, i, data.y[i], fixed[i] + U[i] * u, side)
            moved = U[i] * (by_curvature * U[i] * w + by_score * r)
            out[1 + side, i] = 2 * (out[1 + side, i] / total - value) + moved
    slope = by_curvature * (H - 1 + skew * u / 2) - by_score * ((H - 1) * u - score) / 2
    return math.log(spread / H) - 2 * math.log(total), slope + score * u - moment / total
