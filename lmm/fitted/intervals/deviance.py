"""The ML deviance as a function of the covariances' square roots, with its exact gradient."""

import math
from collections.abc import Sequence

import numpy as np

from lmm.engine.optimise.point import CORRELATION, VARIANCE, Point, spherical_point
from lmm.engine.optimise.score import empty_score
from lmm.engine.optimise.shapes import with_shapes
from lmm.engine.problem import Fit
from lmm.gaussian.criterion import ProfiledObjective
from lmm.gaussian.residual.problem import ResidualFit
from lmm.runtime.arrays import Bools, Floats

# Where random effects can fit every row, a search may follow sigma towards zero until rounding
# makes up a fall in the deviance. So a rounding error beyond this counts against a point.
_TRUSTED = 1e-3


class Deviance:
    """The deviance less that of a fit, over the roots and a vector of free parameters.

    The roots are those of the whitened effects' own covariances, in multiples of `unit`, so they
    stay put when sigma moves. The log of the dispersion, if there is one, is the last free
    parameter. `roots` and `free` hold the optimum.

    In place of a root, a structured term has its standard deviations, and any estimated rho.
    """

    def __init__(self, fit: Fit) -> None:
        blocks, point = fit.random.blocks, fit.point
        self._objective, self._n = fit.problem.objective(), fit.problem.nobs
        self.space, self.free, self._centre = fit.random.space, point.free, point
        self._dimension, self._entries = blocks.dimension, tuple(self.space.entries.T)
        self._score = empty_score(len(blocks.coordinates), point.free.size)
        self.unit = math.sqrt(fit.scale)
        self.roots = [root[:k, :k] for root, k in zip(point.root(), blocks.dimension, strict=True)]
        self._is_scale: list[Bools | bool] = [True] * len(self.roots)
        for t in self.space.structured.terms:
            _, places, kinds = blocks.coordinates[self.space.of_term(t)].T
            self.roots[t], self._is_scale[t] = point.shape[t, places], kinds != CORRELATION
            self.roots[t][kinds == VARIANCE] **= 0.5
        if isinstance(self._objective, ProfiledObjective):
            self._objective.criterion(point, self._score, False, 0.0)
            self.unit = math.sqrt(self._objective.sum_of_squares() / self._n)
            self.free = np.append(point.free, math.log(self.unit))
        self.afresh = self.free.copy()
        """Free parameters to start again from, off any stationary point of a correlation."""
        if isinstance(fit, ResidualFit) and fit.is_void:
            self.afresh[:1] = fit.problem.residuals.law.starts()[0]
        self._least = 0.0
        self._least = self(self.roots, self.free)[0]

    def __call__(self, roots: Sequence[Floats], free: Floats) -> tuple[float, list[Floats], Floats]:
        """The value, and its derivatives in each root and in the free parameters."""
        if isinstance(self._objective, ProfiledObjective):
            return self._at_sigma(self._objective, roots, free[:-1], np.exp(free[-1]))
        point, m = self._point(roots, free), len(self.space.coordinates)
        value, _ = self._objective.criterion(point, self._score, False, 0.0)
        gradient = self._score.gradient.copy()
        return value - self._least, self._slopes(point, roots, gradient[:m]), gradient[m:]

    def _at_sigma(
        self, objective: ProfiledObjective, roots: Sequence[Floats], phi: Floats, sigma: float
    ) -> tuple[float, list[Floats], Floats]:
        """The criterion has n log t where the deviance has t / sigma^2 + n log sigma^2."""
        n, shrink = self._n, self.unit / sigma
        factors = [np.where(is_scale, shrink, 1.0) for is_scale in self._is_scale]
        relative = [factor * root for factor, root in zip(factors, roots, strict=True)]
        point = self._point(relative, phi)
        value, noise = objective.criterion(point, self._score, False, 0.0)
        if math.isnan(value):
            return math.inf, [0 * root for root in roots], np.zeros(phi.size + 1)
        value += max(noise - _TRUSTED, 0.0)
        t = np.float64(objective.sum_of_squares())
        value += t / sigma**2 - n * np.log(t / sigma**2)
        along_t = (1 / sigma**2 - n / t) * objective.sum_of_squares_gradient(point)
        in_psi, in_phi = np.split(self._score.gradient + along_t, [len(self.space.coordinates)])
        slopes = self._slopes(point, relative, in_psi)
        slopes = [factor * s for factor, s in zip(factors, slopes, strict=True)]
        parts = zip(slopes, roots, self._is_scale, strict=True)
        through_roots = sum(np.vdot(s, root * is_scale) for s, root, is_scale in parts)
        return (
            value - self._least,
            slopes,
            np.append(in_phi, 2 * (n - t / sigma**2) - through_roots),
        )

    def _point(self, roots: Sequence[Floats], free: Floats) -> Point:
        point = spherical_point(self._dimension, 0.0, free.copy())
        shapes = {}
        for t, root in enumerate(roots):
            if root.ndim == 1:
                _, places, kinds = self.space.coordinates[self.space.of_term(t)].T
                shapes[t], point.basis[t] = self._centre.shape[t].copy(), self._centre.basis[t]
                shapes[t][places] = np.where(kinds == VARIANCE, root**2, root)
                continue
            k = len(root)
            point.basis[t, :k, :k], deviations, _ = np.linalg.svd(root)
            point.variance[t, :k] = deviations**2
        return with_shapes(self.space, point, shapes)

    def _slopes(self, point: Point, roots: Sequence[Floats], gradient: Floats) -> list[Floats]:
        """From derivatives in the entries of each covariance, in its own basis, to its root's."""
        half = np.zeros_like(point.basis)
        half[self._entries] = gradient[: self._entries[0].size]
        twice = point.basis @ (half + half.transpose(0, 2, 1)) @ point.basis.transpose(0, 2, 1)
        slopes = []
        for t, root in enumerate(roots):
            if root.ndim == 1:
                own = self.space.of_term(t)
                is_variance = self.space.coordinates[own, 2] == VARIANCE
                slopes.append(gradient[own] * np.where(is_variance, 2 * root, 1.0))
            else:
                slopes.append(twice[t, : len(root), : len(root)] @ root)
        return slopes
