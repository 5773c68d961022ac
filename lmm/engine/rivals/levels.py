"""What each level of a term says about its own effects, read from one evaluation."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmm.engine.optimise.point import Point
from lmm.engine.random.blocks import Blocks
from lmm.runtime.arrays import Floats

# Added to I - S, which is singular for a level with fewer rows than effects.
_JITTER = 1e-12

# Only negative weights raise a variance in S beyond this.
_NEGATIVE = 1 + 1e-9


class Posterior(NamedTuple):
    """The distribution of the spherical effects given the data, at one point."""

    u: Floats  # the modes, in units of the residual standard deviation
    S: Floats  # their covariance, at the entries of Z'Z
    nu: float  # the divisor of the residual variance; infinite if that is not profiled
    reml: bool
    concave: bool = True  # whether no row has a negative weight


@dataclass(frozen=True)
class Levels:
    """One term's share of a posterior, along the axes of its covariance matrix.

    Each level is taken as a small regression of its own, with the information A = Z'V^-1 Z and the
    score Z'V^-1 e, where V is the covariance of all else. The variances must be positive.
    """

    variance: Floats  # (axis,)
    u: Floats  # (level, axis)
    S: Floats  # (level, axis, axis)
    smooth: bool
    nu: float
    reml: bool

    def __len__(self) -> int:
        return len(self.u)

    @cached_property
    def information(self) -> Floats:
        """A, from S^-1 = Lambda' A Lambda + I."""
        deviations = np.sqrt(self.variance)
        K = self._precision - self._identity
        return np.asarray(K / (deviations[:, None] * deviations))

    @cached_property
    def score(self) -> Floats:
        """A times the level's own least-squares effects."""
        return np.asarray((self._precision * self.u[:, None]).sum(axis=2) / np.sqrt(self.variance))

    @cached_property
    def surprise(self) -> Floats:
        """u'(I - S)^-1 u, which is chi-squared if the model is right."""
        spread = (1 + _JITTER) * self._identity - self.S
        return np.asarray((self.u * _solve(spread, self.u)).sum(axis=1))

    @cached_property
    def effective_count(self) -> float:
        """How many equally informed levels these are worth, along the axis that rests on fewest."""
        shares = 1 - self.S.diagonal(axis1=1, axis2=2).T
        return float((shares.sum(axis=1) ** 2 / ((shares**2).sum(axis=1) + _JITTER**2)).min())

    def own_effects(self, variance: float) -> Floats:
        """Each level's effects if they had this variance in every direction."""
        return _solve(self.information + self._identity / variance, self.score)

    @property
    def _identity(self) -> Floats | float:
        return 1.0 if self.variance.size == 1 else np.eye(self.variance.size)

    @cached_property
    def _precision(self) -> Floats:
        return np.asarray(1 / self.S if self.variance.size == 1 else np.linalg.inv(self.S))


def levels_of(blocks: Blocks, t: int, point: Point, posterior: Posterior) -> Levels:
    """The levels of term t. For a smooth, these are the eigenvectors of its block of S."""
    k, width = int(blocks.dimension[t]), int(blocks.slot[t + 1] - blocks.slot[t])
    u = posterior.u[blocks.start[t] : blocks.start[t + 1]].reshape(-1, width)
    S = posterior.S[blocks.pairs[t, 2] : blocks.pairs[t, 3]].reshape(-1, width, width)
    if width > k:
        S, vectors = np.linalg.eigh(S)
        u = u[:, None] @ vectors
    u, S = u.reshape(-1, k), S.reshape(-1, k, k)
    if (
        not posterior.concave and S.max() > _NEGATIVE
    ):  # such a level is no regression, and is taken to say nothing
        lost = S.max(axis=(1, 2)) > _NEGATIVE
        u, S = u * ~lost[:, None], np.where(lost[:, None, None], np.eye(k), S)
    return Levels(point.variance[t, :k], u, S, width > k, posterior.nu, posterior.reml)


def _solve(A: Floats, x: Floats) -> Floats:
    return np.asarray(x / A[:, 0] if x.shape[1] == 1 else np.linalg.solve(A, x[..., None])[..., 0])
