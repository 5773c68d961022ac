"""The ML deviance of a model with one bar term, written out by group, and its profiles.

The parameters are standard deviations and partial correlations within bounds, and the derivatives
are numerical. So nothing here is shared with the engine but the model's matrices.
"""

import numpy as np
from scipy import optimize


class DenseProfile:
    """For groups of one size. `poisson` gives the Laplace deviance, less constants."""

    def __init__(self, y, X, Z, groups, *, weights=None, poisson=False):
        rows = np.argsort(np.asarray(groups), kind="stable").reshape(len(set(groups)), -1)
        w = np.ones(len(y)) if weights is None else weights
        self.y, self.X, self.Z, self.w = (np.asarray(a, float)[rows] for a in (y, X, Z, w))
        self.poisson = poisson

    def least(self, sd, rest, *, effects=(), held=None, starts=(0.0,)):
        """The least deviance, from standard deviations `sd` and from sigma or beta in `rest`.

        With one effect its standard deviation is held, and with two their correlation. With none,
        `held` may be a position in `rest` and its value. `starts` are partial correlations.
        """
        k = self.Z.shape[2]
        order, pairs = [*effects, *(a for a in range(k) if a not in effects)], k * (k - 1) // 2
        unit = np.r_[np.asarray(sd)[order], np.ones(pairs), np.abs(rest)]
        bounds = [(0, 30)] * k + [(-1, 1)] * pairs
        bounds += [(-30 if self.poisson else 0.05, 30)] * len(rest)
        if held is not None:
            j, value = (
                ((0, k)[len(effects) - 1], held) if effects else (k + pairs + held[0], held[1])
            )
            bounds[j] = (value / unit[j],) * 2

        def deviance(x):
            deviations, partial, others = np.split(x * unit, [k, k + pairs])
            U = self.Z[:, :, order] @ (deviations[:, None] * correlation_root(partial, k))
            return self.laplace(U, others) if self.poisson else self.gaussian(U, *others)

        options = {"method": "SLSQP", "bounds": bounds, "options": {"ftol": 1e-11, "maxiter": 300}}
        points = (np.r_[np.ones(k), np.full(pairs, r), np.sign(rest)] for r in starts)
        return min(optimize.minimize(deviance, x, **options).fun for x in points)

    def gaussian(self, U, sigma):
        V = U @ U.mT + sigma**2 * np.eye(U.shape[1]) / self.w[:, None]
        L = np.linalg.cholesky(V)
        both = np.concatenate(np.linalg.solve(L, np.dstack([self.X, self.y])))
        residual = np.linalg.qr(both, mode="r")[-1, -1]
        return 2 * np.log(np.diagonal(L, axis1=1, axis2=2)).sum() + residual**2

    def laplace(self, U, beta):
        fixed, identity = self.X @ beta, np.eye(U.shape[2])
        eta = np.log(self.y + 0.5)
        for _ in range(12):
            mu = np.exp(eta)
            H = U.mT @ (mu[..., None] * U) + identity
            u = np.linalg.solve(H, U.mT @ (mu * (eta - fixed) + self.y - mu)[..., None])
            eta = fixed + (U @ u)[..., 0]
        return (
            2 * (np.exp(eta) - self.y * eta).sum() + (u**2).sum() + np.log(np.linalg.det(H)).sum()
        )


def correlation_root(partial, k):
    """The Cholesky factor of the correlation matrix with these partial correlations, by rows."""
    root, values = np.zeros((k, k)), iter(partial)
    for a in range(k):
        left = 1.0
        for b in range(a):
            r = next(values)
            root[a, b], left = r * left, left * np.sqrt(max(1 - r * r, 0))
        root[a, a] = left
    return root
