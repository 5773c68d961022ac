"""Small simulated data with crossed and nested factors, and arbitrary parameter values."""

import numpy as np
import pandas as pd
from scipy import special

from lmm.engine.optimise.point import spherical_point

RANDOM_PARTS = [
    "(1|a)",
    "(x|a)",
    "(x||a) + (1|b)",
    "(x + z|a) + (z|b)",
    "(1|b/c)",
]


def simulate(seed=1, n=150):
    """Unbalanced data, with a response of each kind."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.integers(12, size=n), rng.integers(8, size=n), rng.integers(3, size=n)
    x, z = rng.normal(size=(2, n))
    on_a, on_b = rng.normal(size=(3, 12)), rng.normal(size=(5, 8))
    eta = 0.3 * x + on_a[0, a] + 0.7 * (on_a[1, a] * x + on_a[2, a] * z)
    eta += on_b[0, b] + 0.7 * (on_b[1, b] * z + on_b[2 + c, b])
    trials = rng.integers(1, 6, size=n)
    successes = rng.binomial(trials, special.expit(eta))
    columns = {"a": a, "b": b, "c": c, "x": x, "z": z, "trials": trials, "successes": successes}
    return pd.DataFrame(columns).assign(
        w=rng.uniform(0.5, 3, n),
        shift=rng.normal(0, 0.3, n),
        y=eta + rng.normal(0, 0.6, n),
        count=rng.poisson(np.exp(1 + eta / 2)),
        binary=rng.binomial(1, special.expit(eta)),
        share=successes / trials,
    )


def arbitrary_point(dimension, free, seed=2):
    """A point far from any optimum, with oblique axes."""
    rng = np.random.default_rng(seed)
    point = spherical_point(dimension, 1.0, rng.normal(0, 0.3, free))
    for t, k in enumerate(dimension):
        point.variance[t, :k] = np.sort(rng.uniform(0.1, 0.8, k))[::-1]
        point.basis[t, :k, :k] = np.linalg.qr(rng.normal(size=(k, k)))[0]
    return point
