"""Every family and link written with scipy's distributions, as a reference that shares no code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from lmm.runtime.arrays import Floats

MEANS: dict[str, Callable[[Any], Any]] = {
    "log": np.exp,
    "sqrt": np.square,
    "identity": np.asarray,
    "inverse": np.reciprocal,
    "1/mu^2": lambda eta: eta**-0.5,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "cauchit": stats.cauchy.cdf,
}

# From the mean, the dispersion and the trials: a distribution, and its arguments.
_WHOLE: dict[str, Callable[[Any, Any, Any], tuple[Any, ...]]] = {
    "poisson": lambda mu, _, n: (stats.poisson, mu),
    "nbinom2": lambda mu, k, n: (stats.nbinom, k, k / (k + mu)),
    "nbinom1": lambda mu, phi, n: (stats.nbinom, mu / phi, 1 / (1 + phi)),
    "binomial": lambda mu, _, n: (stats.binom, n, mu),
    "betabinomial": lambda mu, phi, n: (stats.betabinom, n, mu * phi, (1 - mu) * phi),
    "beta": lambda mu, phi, n: (stats.beta, mu * phi, (1 - mu) * phi),
    "gamma": lambda mu, sigma, n: (stats.gamma, sigma**-2, 0, mu * sigma**2),
    "inverse.gaussian": lambda mu, sigma, n: (stats.invgauss, mu * sigma**2, 0, sigma**-2),
    "gaussian": lambda mu, sigma, n: (stats.norm, mu, sigma / np.sqrt(n)),
}

_NATURAL: dict[str, Callable[[Any, Any], Any]] = {
    "poisson": lambda mu, _: np.log(mu),
    "nbinom2": lambda mu, k: np.log(mu / (mu + k)),
    "binomial": lambda mu, _: special.logit(mu),
    "gamma": lambda mu, sigma: -1 / (mu * sigma**2),
    "inverse.gaussian": lambda mu, sigma: -1 / (2 * (mu * sigma) ** 2),
    "gaussian": lambda mu, sigma: mu / sigma**2,
}


class Law(NamedTuple):
    """The distribution of some rows. A binomial response is the number of successes."""

    family: str
    link: str
    eta: Any
    dispersion: Any = 1.0
    zero: Any = -np.inf
    size: Any = 1

    @property
    def whole(self) -> str:
        """The family without its truncation."""
        return self.family.removeprefix("truncated_").replace("negative_binomial", "nbinom2")

    @property
    def is_discrete(self) -> bool:
        """Whether it is one of counts."""
        return isinstance(self._parts()[0], stats.rv_discrete)

    @property
    def is_exponential(self) -> bool:
        """Whether it has a `natural` parameter."""
        is_plain = self.family != "truncated_nbinom2" and np.all(self.zero == -np.inf)
        return bool(self.whole in _NATURAL and is_plain)

    def natural(self) -> Any:
        """What multiplies the response."""
        if self.link == "cloglog":  # whose mean soon rounds to one
            return np.exp(self.eta) + np.log(MEANS[self.link](self.eta))
        return _NATURAL[self.whole](MEANS[self.link](self.eta), self.dispersion)

    def ask(self, method: str, *values: Any, **options: Any) -> Any:
        """A method of the distribution, before any zero is added or taken away."""
        distribution, *arguments = self._parts()
        return getattr(distribution, method)(*values, *arguments, **options)

    def log_density(self, y: Any) -> Floats:
        """That of these responses."""
        if not self.is_discrete:
            return np.asarray(self.ask("logpdf", y))
        own = self.ask("logpmf", y)
        if self.family.startswith("truncated"):
            own = np.where(y > 0, own - np.log(-np.expm1(self.ask("logpmf", 0))), -np.inf)
        structural = np.where(y == 0, special.log_expit(self.zero), -np.inf)
        return np.asarray(np.logaddexp(own + special.log_expit(-self.zero), structural))

    def draw(self, rng: np.random.Generator) -> Floats:
        """A response for each row."""
        n = np.size(self.eta)
        if self.family.startswith("truncated"):
            y = self.ask("isf", rng.random(n) * self.ask("sf", 0))
        else:
            y = self.ask("rvs", size=n, random_state=rng)
        return np.asarray(y * (rng.random(n) >= special.expit(self.zero)), float)

    def _parts(self) -> tuple[Any, ...]:
        return _WHOLE[self.whole](MEANS[self.link](self.eta), self.dispersion, self.size)
