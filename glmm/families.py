"""The response distributions of generalised models."""

from abc import abstractmethod

import numpy as np
from scipy import special

from glmm import rows
from lmm.arrays import Bools, Floats
from lmm.design import Response
from lmm.errors import DataError, OptionError
from lmm.family import Family, Observed, numeric_values

# A share times its trials misses a whole number by this much when it was saved with seven digits.
_WHOLE = 1e-6

_BY_REFITS = ("steinian", "sampled", "bootstrap")


class LaplaceFamily(Family):
    """A family whose random effects are integrated out by Laplace's method."""

    links: dict[str, int]
    """The compiled density for each link. The first is the default."""
    widest_deviation = np.inf
    """Random effects that spread further than this are an artefact of the approximation."""

    def __init__(self, link: str | None = None) -> None:
        self.link = link or next(iter(self.links))
        if self.link not in self.links:
            known = " or ".join(map(repr, self.links))
            raise OptionError(f"the {self.name} family takes the link {known}, not {link!r}")

    @abstractmethod
    def rough_eta(self, observed: Observed) -> Floats:
        """A finite linear predictor near the data, to start from."""

    @abstractmethod
    def constant(self, observed: Observed) -> float:
        """The part of the log-likelihood that the compiled density leaves out."""

    def is_binary(self, observed: Observed) -> bool:
        """Whether each row is one success or failure."""
        return False

    def neighbours(self, observed: Observed, eta: Floats) -> tuple[Floats, Floats]:
        """For each row, a changed response and the factor of its change in eta within the df."""
        raise OptionError(f"a {self.name} model has no correction by refits")

    @abstractmethod
    def extremes(self, y: Floats) -> tuple[Bools, Bools]:
        """The rows that are fitted ever better as eta falls, and as it rises."""


class Poisson(LaplaceFamily):
    """Counts. A weight stands for that many identical rows."""

    name = "poisson"
    discrete = True
    links = {"log": rows.POISSON}  # noqa: RUF012

    def observe(self, response: Response, weights: Floats) -> Observed:
        y = numeric_values(response, self)
        return Observed(whole_numbers(y, f"the response {response.name!r}"), weights)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def slope(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def loglik(self, observed: Observed, eta: Floats, dispersion: float) -> float:
        y, w = observed
        return float(w @ (y * eta - np.exp(eta))) + self.constant(observed)

    def constant(self, observed: Observed) -> float:
        return -float(observed.weights @ special.gammaln(observed.y + 1))

    def draw(
        self, rng: np.random.Generator, eta: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        mu = np.exp(eta)
        return _shares(rng.poisson(weights * mu).astype(float), weights, mu)

    def variance(self, eta: Floats, dispersion: float) -> Floats:
        return np.exp(eta)

    def deviances(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        return 2 * special.kl_div(y, np.exp(eta))

    def rough_eta(self, observed: Observed) -> Floats:
        return np.log(observed.y + 0.5)

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        whole = (observed.weights == np.rint(observed.weights)).all()
        return _BY_REFITS if whole else super().corrections(observed)

    def neighbours(self, observed: Observed, eta: Floats) -> tuple[Floats, Floats]:
        """df = sum of y_i (eta_i(y) - eta_i(y with y_i lowered by one)), after Lian (2012)."""
        y, w = observed
        return _shares(w * y - 1, w, y), -w * y

    def extremes(self, y: Floats) -> tuple[Bools, Bools]:
        return y == 0, np.zeros(y.size, bool)


class Binomial(LaplaceFamily):
    """Successes in trials. A weight is a number of trials."""

    name = "binomial"
    discrete = True
    links = {"logit": rows.LOGIT}  # noqa: RUF012
    widest_deviation = 10.0

    def observe(self, response: Response, weights: Floats) -> Observed:
        y, what = response.values, f"the response {response.name!r}"
        weights = whole_numbers(weights, "the weights of a binomial model, its numbers of trials,")
        if response.levels and len(response.levels) > 2:
            raise DataError(f"{what} has {len(response.levels)} levels, but must have two")
        if y.ndim == 2:
            successes, failures = whole_numbers(y, what).T
            trials = successes + failures
            return Observed(_shares(successes, trials, 0.0), weights * trials)
        if y.min() < 0 or y.max() > 1:
            raise DataError(
                f"{what} has the value {y[(y < 0) | (y > 1)][0]:g}, but must lie between 0 and 1; "
                "give counts as cbind(successes, failures)"
            )
        successes = whole_numbers(
            y * weights, f"{what} times the weights, which give a proportion its trials,", weights
        )
        return Observed(_shares(successes, weights, y), weights)

    def mean(self, eta: Floats) -> Floats:
        return special.expit(eta)

    def slope(self, eta: Floats) -> Floats:
        return special.expit(eta) * special.expit(-eta)

    def loglik(self, observed: Observed, eta: Floats, dispersion: float) -> float:
        y, trials = observed
        return float(trials @ (y * eta - np.logaddexp(0, eta))) + self.constant(observed)

    def constant(self, observed: Observed) -> float:
        mixed = (observed.y > 0) & (observed.y < 1)
        y, trials = observed.y[mixed], observed.weights[mixed]
        ways = -np.log1p(trials) - special.betaln(trials * y + 1, trials * (1 - y) + 1)
        return float(ways.sum())

    def draw(
        self, rng: np.random.Generator, eta: Floats, weights: Floats, dispersion: float
    ) -> Floats:
        mu = self.mean(eta)
        return _shares(rng.binomial(weights.astype(np.int64), mu).astype(float), weights, mu)

    def variance(self, eta: Floats, dispersion: float) -> Floats:
        return self.slope(eta)

    def deviances(self, y: Floats, eta: Floats, dispersion: float) -> Floats:
        return 2 * (special.kl_div(y, self.mean(eta)) + special.kl_div(1 - y, self.mean(-eta)))

    def rough_eta(self, observed: Observed) -> Floats:
        y, trials = observed
        return np.log((trials * y + 0.25) / (trials * (1 - y) + 0.25))

    def is_binary(self, observed: Observed) -> bool:
        return bool(observed.weights.max() == 1)

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        return _BY_REFITS if self.is_binary(observed) else super().corrections(observed)

    def neighbours(self, observed: Observed, eta: Floats) -> tuple[Floats, Floats]:
        """df = sum of mu_i (1 - mu_i) (eta_i(y_i = 1) - eta_i(y_i = 0)) (Saefken et al. 2021)."""
        y, trials = observed
        mu = self.mean(eta)
        return 1 - y, trials * mu * (1 - mu) * (1 - 2 * y)

    def extremes(self, y: Floats) -> tuple[Bools, Bools]:
        return y == 0, y == 1


FAMILIES: dict[str, type[LaplaceFamily]] = {"poisson": Poisson, "binomial": Binomial}


def find_family(name: str, link: str | None) -> LaplaceFamily:
    """The family with this name. "bernoulli" is the binomial."""
    key = str(name).lower().replace("bernoulli", "binomial")
    if key not in FAMILIES:
        known = ", ".join(map(repr, FAMILIES))
        raise OptionError(f"family must be one of 'gaussian', {known}, not {name!r}")
    return FAMILIES[key](link)


def whole_numbers(values: Floats, what: str, size: Floats | float = 0.0) -> Floats:
    """Round counts, refusing any that is negative or further off than rounding explains."""
    rounded = np.rint(values)
    if values.min() < 0:
        raise DataError(f"{what} must be counts, but {values.min():g} is negative")
    fractional = np.abs(values - rounded) > np.minimum(_WHOLE * (1 + size), 0.01)
    if fractional.any():
        raise DataError(f"{what} must be whole numbers, but {values[fractional][0]:.10g} is not")
    return rounded


def _shares(counts: Floats, totals: Floats, otherwise: Floats | float) -> Floats:
    return np.where(totals > 0, counts / np.where(totals > 0, totals, 1), otherwise)
