"""What a generalised model asks of a family, and all that follows from its compiled density."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from glmm.families.gauss import rules_of_masses
from glmm.families.grids import Grid
from glmm.families.likelihood import Likelihood, Rows, describe_rows
from glmm.families.links import Link
from glmm.families.rows import Density, Dispersed, Homeward, Normaliser, Sweep
from lmm.engine.family import Family, Given, Observed
from lmm.errors import DataError, OptionError
from lmm.runtime.arrays import Bools, Floats

KNOWN: dict[str, type["LaplaceFamily"]] = {}
"""The families, by all their names."""

BY_REFITS = ("steinian", "local", "sampled", "bootstrap")

ENOUGH = 12
"""A rule with this many responses gives an expectation to about five digits."""

# A grid has a hundred points or so for each row.
_ROWS_AT_A_TIME = 2048

# A saturated row's t lies within this of zero, and is found to 1e-9 of that.
_FARTHEST, _HALVINGS = 40.0, 32


class Rule(NamedTuple):
    """For each row, some responses and their chances, by which expectations are taken."""

    values: Floats
    chances: Floats
    complete: Bools  # whether they are all that the row can have


class Redraws(NamedTuple):
    """Other responses for each row. The first three fields have a column for each response.

    A row's df is the sum of the factors times the change that each makes in its natural parameter,
    or outside the exponential family in its own log-likelihood less the expected one.
    """

    values: Floats
    factors: Floats
    chances: Floats  # or one, for the only other response of a row
    complete: Bools  # whether the sum is the row's df itself, rather than a quadrature


class LaplaceFamily(Family):
    """A family whose random effects are integrated out. One with a `name` can be asked for."""

    aliases: tuple[str, ...] = ()
    truncated = ""
    """The name of its form without zeros, if it has one."""
    links: tuple[str, ...]
    """The first is the default."""
    concave: tuple[str, ...] = ()
    """The links under which no row has a negative weight."""
    pools = False

    density: Density
    dispersed = Dispersed()
    normaliser = Normaliser()
    normalises_y = False
    sweep = Sweep()
    shortcuts: ClassVar[dict[str, Density]] = {}
    """For speed alone: its density in terms of eta, under some links."""

    dispersion_name = "sigma"
    dispformula_name = ""
    """What a dispformula gives the log of, if that is a power of the dispersion, and that power."""
    dispformula_power = 1.0
    limit = ""
    """The family that it becomes without overdispersion."""

    widest_deviation = np.inf
    """Random effects that spread further than this are an artefact of the approximation."""
    ends: tuple[float, ...] = ()
    """The responses at which a row is fitted best by an infinite eta."""
    atoms: tuple[float, ...] = ()
    """The responses that a `grid` leaves out."""

    _known_links: Mapping[str, Link]

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            KNOWN.update(dict.fromkeys(filter(None, [cls.name, *cls.aliases, cls.truncated]), cls))

    def __init__(self, link: str | None = None) -> None:
        self.link = self.links[0] if link is None else link
        if self.link not in self.links:
            known = " or ".join(map(repr, self.links))
            raise OptionError(f"the {self.name} family takes the link {known}, not {link!r}")

    @abstractmethod
    def rough_home(self, observed: Observed) -> Floats:
        """A finite t near each response, to start from."""

    @abstractmethod
    def constants(self, y: Floats, size: Floats | float) -> Floats:
        """The part of each response's log-likelihood that depends on no parameter."""

    @abstractmethod
    def grid(self, given: Given) -> Grid:
        """Responses that stand for all the possible ones of each row."""

    def rough_dispersion(self, observed: Observed) -> float:
        """One to start from."""
        return 1.0

    @property
    def linking(self) -> Link:
        """The link itself."""
        return self._known_links[self.link]

    @property
    def plain(self) -> "LaplaceFamily":
        return self

    @property
    def is_concave(self) -> bool:
        """Whether no row can have a negative weight."""
        return self.link in self.concave

    @property
    def free_link(self) -> str:
        """The link of t itself."""
        return "log" if self.linking.power else "logit"

    @cached_property
    def likelihood(self) -> Likelihood:
        """The compiled parts."""
        link, sweep = self.linking, Sweep() if self.linking.homeward.is_set else self.sweep
        density, homeward = self.density, link.homeward
        if self.link in self.shortcuts:
            density, homeward = self.shortcuts[self.link], Homeward()
        own = self.dispersed, self.normaliser, self.normalises_y
        return Likelihood(density, *own, sweep, homeward, link.power)

    def __reduce__(self) -> tuple[object, ...]:
        """Pointers mean nothing in another process."""
        return type(self), (self.link,)

    def unit(self, observed: Observed) -> float:
        """A change in eta that is like a change of one under a log link."""
        if not (power := self.linking.power):
            return 1.0
        return float(abs(power) * np.average(observed.y, weights=observed.weights) ** power)

    def sizes(self, observed: Observed) -> Floats | float:
        """Each row's trials, or its precision. Its weight is that times its number of copies."""
        if self.weights_repeat_rows:
            return 1.0
        sizes = shares(observed.weights, np.where(observed.weights > 0, observed.repeats, 0.0), 1.0)
        return np.rint(sizes) if self.discrete else sizes

    def rows(self, given: Given, y: Floats, copies: Floats, unit: float = 1.0) -> Rows:
        """Those of kernels, in arrays of their own."""
        shared = (np.array(part, float, ndmin=1) for part in (given.size, *given[1:3]))
        own = np.array([y, copies, given.eta, *np.zeros((3, y.size))])
        is_sized = isinstance(given.size, np.ndarray)
        code = self.likelihood._replace(sweep=Sweep()) if is_sized else self.likelihood
        return Rows._make([*shared, *own, code, unit])

    def log_densities(self, y: Floats, given: Given) -> Floats:
        """That of each response in a matrix, which has a row for each of the model's."""
        size = given.size[:, None] if isinstance(given.size, np.ndarray) else given.size
        return np.asarray(self.constants(y, size) - self.losses(y, given))

    def zero_chances(self, given: Given) -> Floats:
        if not (self.discrete and self.has_zeros):
            return super().zero_chances(given)
        return np.exp(self.log_densities(np.zeros((given.eta.size, 1)), given)[:, 0])

    def losses(self, y: Floats, given: Given) -> Floats:
        """Minus those, without their `constants`."""
        return np.asarray(self._described(y, given)[0])

    def scores(self, y: Floats, given: Given) -> Floats:
        """Their derivatives in eta."""
        return np.asarray(self._described(y, given)[1])

    def loglik(self, observed: Observed, given: Given) -> float:
        each = self.log_densities(observed.y[:, None], given)[:, 0]
        return float(observed.weights / given.size @ each)

    def constant(self, observed: Observed) -> float:
        """The sum of the `constants`."""
        sizes = self.sizes(observed)
        return float(observed.weights / sizes @ self.constants(observed.y, sizes))

    def saturated(self, y: Floats, given: Given) -> Floats:
        """The log-likelihood of each row at the eta that suits it best, by bisection."""
        t, home = (
            np.zeros(y.size),
            self.likelihood._replace(link=Homeward(), density=self.plain.density),
        )
        for halving in range(1, _HALVINGS):
            value, score = self._described(y[:, None], given._replace(eta=t), home)[:, :, 0]
            t = t + np.sign(score) * _FARTHEST / 2**halving
        return np.asarray(self.constants(y, given.size) - value)

    def deviances(self, y: Floats, given: Given) -> Floats:
        lost = self.saturated(y, given) - self.log_densities(y[:, None], given)[:, 0]
        return np.maximum(2 * lost / given.size, 0)

    def working_weights(self, given: Given, weights: Floats) -> Floats:
        information, used = np.zeros(weights.size), weights > 0
        if self.exponential:
            squares = np.square(given.dispersion) if self.residual_deviation(1.0) else 1.0
            return np.where(used, super().working_weights(given, weights) / squares, 0)
        values, chances, _ = self.rule(given := given.take(used), ENOUGH)
        information[used] = (chances * self.scores(values, given) ** 2).sum(axis=1) / given.size
        return weights * information

    def rule(self, given: Given, size: int) -> Rule:
        """The atoms, and a Gauss rule with this many responses for the rest."""
        n = given.eta.size
        values, chances = np.empty((2, n, len(self.atoms) + size))
        for first in range(0, n, _ROWS_AT_A_TIME):
            rows = np.arange(first, min(first + _ROWS_AT_A_TIME, n))
            some, atoms = given.take(rows), np.tile(self.atoms, (rows.size, 1))
            grid, of_atoms = self.grid(some), np.exp(self.log_densities(atoms, some))
            log_masses = self.log_densities(grid.values, some) + grid.log_widths
            nodes, own = rules_of_masses(grid.places, log_masses, size)
            rest = np.maximum(1 - of_atoms.sum(axis=1, keepdims=True), 0)
            values[rows] = np.hstack([atoms, grid.response(nodes)])
            chances[rows] = np.hstack([of_atoms, own * rest])
        return Rule(values, chances, np.zeros(n, bool))

    def redraws(self, observed: Observed, given: Given, size: int) -> Redraws:
        """The terms of one copy's df, from a rule of this size."""
        values, chances, complete = self.rule(given, size)
        if not self.exponential:
            return Redraws(values, chances, chances, complete)
        surprises = (values.T - self.mean(given)) * given.size
        return Redraws(values, chances * surprises.T, chances, complete)

    def extremes(self, y: Floats) -> tuple[Bools, Bools]:
        """The rows that are fitted ever better as t falls, and as it rises."""
        low, high = (*self.ends, math.nan, math.nan)[:2]
        return y == low, y == high

    def informative(self, y: Floats) -> Bools:
        """The rows whose likelihood depends on eta."""
        return np.ones(y.size, bool)

    def has_run_off(self, before: Given, after: Given) -> Bools:
        """The rows in which a refit leaves a response no chance, though eta is finite."""
        return np.zeros(before.eta.size, bool)

    def is_binary(self, observed: Observed) -> bool:
        """Whether each row is one success or failure, counted once at most."""
        return False

    def corrections(self, observed: Observed) -> tuple[str, ...]:
        return "local", "bootstrap"

    def home(self, given: Given) -> Floats:
        """t."""
        return self.linking.home(given.eta)[0]

    def require_drawable(self, given: Given, weights: Floats) -> None:
        """The mean of repeated rows hides their spread, unless the family pools them."""
        if not self.pools and ((weights != 0) & (weights != given.size)).any():
            raise OptionError(
                f"the weights of a {self.name} model stand for repeated rows, and these are not "
                "whole numbers, or too many to simulate one by one; repeat the rows in the data "
                "instead"
            )
        if self.linking.sign and np.isnan(self.home(given)[weights > 0]).any():
            raise DataError(
                f"a simulated mean lies outside the domain of the {self.link} link; the "
                f"{self.free_link} link has no such limit"
            )

    def _described(self, y: Floats, given: Given, code: Likelihood | None = None) -> Floats:
        rows, out = self.rows(given, given.eta, np.ones(len(y))), np.empty((2, *y.shape))
        describe_rows(
            rows._replace(likelihood=code or rows.likelihood), np.array(y, order="C"), out
        )
        return out


def shares(counts: Floats, totals: Floats, otherwise: Floats | float) -> Floats:
    """counts / totals, or `otherwise` where the total is zero."""
    return np.where(totals > 0, counts / np.where(totals > 0, totals, 1), otherwise)
