"""The Poisson family."""

import numpy as np
from scipy import special

from glmm.families.base import BY_REFITS, Redraws, shares
from glmm.families.means import Counts, mixed_counts
from glmm.families.rows import Density, Row, Sweep
from lmm.engine.family import Given, Observed
from lmm.runtime.arrays import Floats
from lmm.runtime.compiled import inline
from lmm.runtime.compiled.elementary import exp


@inline
def _row(y: float, size: float, t: float, dispersion: float) -> Row:
    mu = exp(t)
    return mu - y * t, y - mu, mu, mu


def _sweep(
    _: float, y: Floats, t: Floats, weights: Floats, r: Floats, w: Floats, dw: Floats
) -> float:
    total = 0.0
    for i in range(y.size):
        (value, score, mu, _), weight = _row(y[i], 1.0, t[i], 1.0), weights[i]
        total += weight * value
        r[i] = weight * score
        w[i] = dw[i] = weight * mu
    return total


class Poisson(Counts):
    """Var(y) = mu."""

    name, truncated = "poisson", "truncated_poisson"
    concave = Counts.links
    pools = True
    density, sweep = Density.to(_row), Sweep.to(_sweep, vectorised=True)

    def excess(self, given: Given) -> float:
        return 0.0

    def natural(self, given: Given) -> Floats:
        return self.home(given)

    def loglik(self, observed: Observed, given: Given) -> float:
        (y, w), t = observed, self.home(given)
        return float(w @ (y * t - np.exp(t))) + self.constant(observed)

    def deviances(self, y: Floats, given: Given) -> Floats:
        return np.asarray(2 * special.kl_div(y, self.mean(given)))

    def draw(self, rng: np.random.Generator, given: Given, weights: Floats) -> Floats:
        mu = self.drawable_mean(given, weights)
        return shares(mixed_counts(rng, weights * mu), weights, mu)

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        whole = (observed.weights == np.rint(observed.weights)).all()
        return BY_REFITS if whole and self.link == "log" else super().corrections(observed)

    def redraws(self, observed: Observed, given: Given, size: int) -> Redraws:
        """df = sum of y_i (t_i(y) - t_i(y with y_i lowered by one)), after Lian (2012)."""
        y, copies = observed.y[:, None], np.maximum(observed.weights, 1)[:, None]
        return Redraws(y - 1 / copies, -copies * y, np.ones_like(y), np.ones(y.size, bool))
