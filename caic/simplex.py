"""A convex quadratic programme over weights that are not negative and sum to one."""

import numpy as np

from lmm.errors import ConvergenceError
from lmm.runtime.arrays import Bools, Floats

# Relative to the size of the problem. The ridge lets a face have one minimum even when its models'
# fits are linearly dependent, and the tolerance on the slopes lies safely above it.
_RIDGE = 1e-14
_TOLERANCE = 1e-12


def minimise_on_simplex(G: Floats, c: Floats) -> Floats:
    """Minimise w'Gw + 2c'w by the active-set method, which ends at the exact solution."""
    size = max(G.diagonal().max(), np.ptp(c)) or 1.0
    G, c = G / size + _RIDGE * np.eye(c.size), (c - c.min()) / size
    w: Floats = np.eye(c.size)[np.argmin(G.diagonal() + 2 * c)]
    for _ in range(100 * c.size):
        slope = G @ w + c
        if slope.min() >= slope @ w - _TOLERANCE:
            return w
        active = w > 0
        active[slope.argmin()] = True
        while (target := _minimum_on_face(G, c, active)).min() < 0:
            falling = np.flatnonzero(target < 0)
            shares = w[falling] / (w[falling] - target[falling])
            w = w + shares.min() * (target - w)
            active[falling[shares.argmin()]] = False
        w = target
    raise ConvergenceError("the averaging weights did not settle")


def _minimum_on_face(G: Floats, c: Floats, active: Bools) -> Floats:
    ones = np.ones((active.sum(), 1))
    system = np.block([[G[np.ix_(active, active)], ones], [ones.T, np.zeros((1, 1))]])
    w = np.zeros(c.size)
    w[active] = np.linalg.solve(system, np.append(-c[active], 1))[:-1]
    return w
