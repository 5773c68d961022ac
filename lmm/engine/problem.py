"""The stages between a design and a fitted model: the problem, and its fit."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from lmm.design import Design, Response
from lmm.design.side import Side
from lmm.engine.factor.iterative.plan import Errors
from lmm.engine.factor.iterative.symbolic import Iterative
from lmm.engine.family import Family, Given, Observed, refuse_constant
from lmm.engine.fixed import FixedColumns
from lmm.engine.optimise.minimum import Minimum, SecondStart, descend, minimise, revisit
from lmm.engine.optimise.point import Point
from lmm.engine.optimise.shapes import deviations_of, on_boundary
from lmm.engine.parts import Part, Propagation
from lmm.engine.random.products import cross_product
from lmm.engine.random.structure import Structure, lower_triangle
from lmm.engine.ridges.centre import centre
from lmm.engine.ridges.directions import Ridges
from lmm.engine.ridges.wording import describe_hidden_residual, describe_ridges
from lmm.engine.rivals.search import Objective, close_rivals, lowest_minimum
from lmm.errors import DataError, IdentifiabilityWarning, notify
from lmm.runtime.arrays import Bools, Floats
from lmm.runtime.guard import guarded

Effort = Literal["local", "plain", "thorough"]
"""How far a search goes: to the minimum that its start leads to; also from a second start, if that
is on the boundary; or from as many starts as the signs of a rival call for."""

Sampler: TypeAlias = Callable[[np.random.Generator, Floats], Floats]
"""Draws a response, given its linear predictor."""

# The criterion is level along a ridge, to within the error of a search.
_LEVEL = 1e-6

# Conjugate gradients crawl at far larger variances, so a second start has no more than this.
_LARGE_IF_PROBED = 5.0


class CrossProducts(NamedTuple):
    """Z'WZ, Z'WX and X'WX for the whitened columns."""

    ZtZ: Floats
    ZtX: Floats  # one row for each column of X
    XtX: Floats


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """A design, ready to be fitted to its response."""

    design: Design
    family: Family
    observed: Observed
    fixed: FixedColumns
    random: Structure
    backend: str  # as requested
    ridges: Ridges

    searches_beta: ClassVar[bool] = True
    """Whether the free parameters begin with beta, which is otherwise profiled out."""

    @cached_property
    def nobs(self) -> int:
        """The number of rows that have weight."""
        return int(np.count_nonzero(self.observed.weights))

    @property
    def reml(self) -> bool:
        """Whether the criterion is the restricted likelihood."""
        return False

    @property
    def parameters(self) -> int:
        """The number of parameters in the marginal likelihood that the design identifies."""
        covariances = int(np.count_nonzero(~self.random.space.barred)) - self.ridges.count
        return self.fixed.size + covariances + self.dispersions

    @property
    def dispersions(self) -> int:
        """The number of parameters, beside its mean, of the response given the random effects."""
        return self.family.dispersions

    @property
    def corrections(self) -> tuple[str, ...]:
        """The methods that give the cAIC, the default first."""
        return self.family.corrections(self.observed)

    @abstractmethod
    def objective(self, *, native: bool = True) -> Objective:
        """The criterion, less constants, with a work space of its own."""

    def solve(
        self, start: Point | None = None, *, native: bool = False, effort: Effort = "thorough"
    ) -> Fit:
        """Find the optimum. `native` keeps the work off the GIL, for callers on a thread pool.

        An iterative fit goes on with more probes while its errors are too large.
        """
        fit, symbolic = self._solve(start, native, effort), self.random.symbolic
        if isinstance(symbolic, Iterative) and fit.errors and math.isfinite(fit.criterion):
            probes = symbolic.plan.probes_for(fit.errors)
            if probes > symbolic.probes:
                return self.with_probes(probes).solve(fit.point, effort="local")
        return fit

    @abstractmethod
    def _solve(self, start: Point | None, native: bool, effort: Effort) -> Fit: ...

    def with_probes(self, probes: int) -> Self:
        """The same problem with another number of probes, if it has any."""
        if not isinstance(symbolic := self.random.symbolic, Iterative):
            return self
        return replace(self, random=replace(self.random, symbolic=symbolic.with_probes(probes)))

    @property
    @abstractmethod
    def second_start(self) -> SecondStart:
        """The scale of large variances in this kind of model."""

    @property
    def options(self) -> dict[str, Any]:
        """What chooses this kind of problem: the keywords of `glmm.choice.problem_for`."""
        return {"family": self.family.name, "link": self.family.link}

    @abstractmethod
    def with_design(self, design: Design) -> Problem:
        """The problem with the same family and options, for another design."""

    @abstractmethod
    def fit_at(self, **optimum: Any) -> Fit:
        """The fit with an optimum that is already known."""

    def optimise(self) -> Fit:
        """`solve`, for a caller that has the machine to itself."""
        symbolic = self.random.symbolic
        with symbolic.blas_threads(), symbolic.watched("fitting"):
            return self.solve()

    def _minimise(self, objective: Objective, start: Point, effort: Effort) -> Minimum:
        """The minimum of the criterion, whose last call is at the point returned."""
        space, criterion, again = self.random.space, objective.criterion, self.second_start
        if self.random.symbolic.probes:
            again = again._replace(variance=min(again.variance, _LARGE_IF_PROBED))
        if effort == "local":
            found = descend(space, criterion, start)
        elif effort == "plain":
            found = minimise(space, criterion, start, again)
        else:
            found = lowest_minimum(self.random, objective, start, again)
        if not (len(self.ridges.directions) and math.isfinite(found.value)):
            return found
        centred = descend(space, criterion, centre(self.ridges, self.random, found.point))
        if centred.converged and centred.value < found.value + _LEVEL:
            return centred
        revisit(space, criterion, found.point)
        return found

    def regress(self, eta: Floats) -> Floats:
        """The whitened beta of a GLMM whose columns come closest to a linear predictor."""
        return self.fixed.regress(np.where(self.design.weights > 0, eta, 0))

    def unidentified(self) -> str | None:
        """The variances and covariances that the design leaves open, in words, if there are any."""
        if not len(self.ridges.directions):
            return None
        return describe_ridges(self.design.terms, self.random, self.ridges)

    def notify_unidentified(self) -> None:
        """Name them in a notice."""
        if which := self.unidentified():
            notify(
                f"in {self.design.formula}, {which}. What is shown for them may be one of "
                "several equal fits; the fitted values, tests and cAIC do not depend on the choice",
                IdentifiabilityWarning,
            )

    def require_residual_variance(self) -> None:
        """Refuse a model whose random effects can stand in for its residual variance."""
        if (change := self.ridges.with_residual) is not None:
            terms = self.design.terms
            raise DataError(describe_hidden_residual(terms, self.random, change, self.nobs))

    def by_maximum_likelihood(self) -> Self:
        """The same problem with the ordinary likelihood as its criterion."""
        return self

    def with_response(self, response: Response) -> Self:
        """The same problem for another response. The design and symbolic factor are shared."""
        observed = self.family.observe(design := replace(self.design, response=response))
        refuse_constant(response, observed)
        return replace(self, design=design, observed=observed)

    def with_values(self, y: Floats) -> Self:
        """The same problem for a simulated `observed.y`, good for nothing but `solve`."""
        return replace(self, observed=replace(self.observed, y=y))


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    """A problem and its optimum, which is what every computation on a model takes.

    `point`, `beta` and `u` are on the whitened scale.
    """

    problem: Problem
    point: Point
    beta: Floats
    u: Floats
    eta: Floats
    dispersion: float
    criterion: float
    failure: str | None
    """Why this is not a verified optimum, or None if it is."""
    errors: Errors | None = None
    """What the probes of an iterative fit leave."""

    @property
    def design(self) -> Design:
        return self.problem.design

    @property
    def family(self) -> Family:
        return self.problem.family

    @property
    def observed(self) -> Observed:
        return self.problem.observed

    @property
    def random(self) -> Structure:
        return self.problem.random

    @property
    def given(self) -> Given:
        """What the distribution of each row depends on."""
        return self.given_at(self.eta, self.design.side)

    def given_at(self, eta: Floats, side: Side, weights: Floats | float = 1.0) -> Given:
        """The same for any rows, with this side and these trials or precisions."""
        return Given(eta, self.dispersion)

    def side_columns(self, side: Side, n: int) -> tuple[Floats, Floats]:
        """The derivatives, in the side parameters, of their log dispersion and their logit."""
        return np.empty((n, 0)), np.empty((n, 0))

    @property
    def parts(self) -> dict[str, Part]:
        """The coefficients of a generalised model's side formulas, by the formulas' names."""
        return {}

    @property
    def formula(self) -> str:
        """The model in words, with its side formulas."""
        side = self.design.side.formulas
        return f"{self.design.formula}, {side}" if side else str(self.design.formula)

    @cached_property
    def singular(self) -> bool:
        """Whether a covariance matrix has less than the rank that it may have, or is at a limit."""
        return bool(on_boundary(self.random.space, self.point).any())

    @property
    def coefficients(self) -> Floats:
        """The fixed effects, on the user's scale."""
        return self.problem.fixed.transform @ self.beta

    @property
    def scale(self) -> float:
        """The variance to which the covariance of the random effects is relative."""
        return self.family.scale(self.dispersion)

    @property
    def residual_deviation(self) -> float | None:
        """The residual standard deviation, for a model that has one."""
        return self.family.residual_deviation(self.reported_dispersion)

    @property
    def reported_dispersion(self) -> float:
        """The dispersion where the columns of a dispformula, if there is one, are all zero."""
        return self.dispersion

    @cached_property
    @guarded("finding standard errors")
    def covariance(self) -> Floats:
        """The covariance matrix of the whitened fixed effects."""
        symbolic = self.random.symbolic
        with symbolic.blas_threads(), symbolic.watched("standard errors"):
            return self._covariance()

    @abstractmethod
    def _covariance(self) -> Floats: ...

    @property
    def joint_covariance(self) -> Floats:
        """That of all the parameters whose errors count, with those of any `parts` last."""
        return self.covariance

    @property
    def propagation(self) -> Propagation | None:
        """How their errors reach the modes, unless only those of beta count."""
        return None

    def roots(self) -> list[Floats]:
        """For each term, a square root of its relative covariance on the user's scale."""
        roots, space = self.point.root(), self.random.space
        for t in space.structured.terms:  # rounding leaves a trace of the effects that do not vary
            roots[t, np.flatnonzero(deviations_of(space, t, self.point.shape[t]) == 0)] = 0.0
        pieces = zip(self.random.transforms, roots, strict=True)
        return [transform @ root[: len(transform), : len(transform)] for transform, root in pieces]

    def triangles(self) -> list[Floats]:
        """For each term, its lower-triangular block of Lambda."""
        return [lower_triangle(root) for root in self.roots()]

    def covariances(self) -> list[Floats]:
        """The covariance matrix of each random term."""
        return [self.scale * root @ root.T for root in self.roots()]

    def effects(self) -> list[Floats]:
        """For each term, the effects b = Lambda u, with one row for each level."""
        start, widths = self.random.blocks.start, np.diff(self.random.blocks.slot)
        return [
            (self.u[start[t] : start[t + 1]].reshape(-1, len(root)) @ root.T).reshape(-1, widths[t])
            for t, root in enumerate(self.roots())
        ]

    def working_weights(self) -> Floats:
        """The diagonal of W."""
        return self.family.working_weights(self.given, self.observed.weights)

    def observed_weights(self) -> Floats:
        """The same from the response as it is, rather than as expected. They may be negative."""
        return self.working_weights()

    def precisions(self) -> Floats:
        """The prior weights, times what a model of the dispersion adds to them."""
        return self.observed.weights

    def decorrelated(self, x: Floats) -> Floats:
        """R^-1 x over the prior weights, for the relative covariance R of the residuals."""
        return x

    def whitened(self, pearson: Floats) -> Floats:
        """Pearson's residuals, each without what the earlier ones of its group predict of it."""
        return pearson

    def describe_dispersion(self) -> str | None:
        """A line on the dispersion, where its parameters do not say all."""
        return None

    def residual_parameters(self) -> dict[str, float]:
        """The correlations of the residuals, and the coefficients of their log deviation."""
        return {}

    def boundaries(self) -> list[str]:
        """In words, the parameters beside the random effects' that are at a limit."""
        return []

    def without_void(self) -> Fit:
        """The same fit without a side formula that has no effect."""
        return self

    def in_simplest_family(self) -> Fit:
        """The same fit in a simpler family, if its dispersion has run off to that one's."""
        return self

    @property
    def ordinary_df(self) -> int | None:
        """The number of parameters, if the conditional AIC is the ordinary one."""
        return self.problem.parameters if self.design.is_ordinary else None

    @property
    def counted_dispersions(self) -> int:
        """The parameters beside the mean's that add one each to a df found for the mean alone."""
        return self.problem.dispersions

    def has_run_off(self, slopes: Floats) -> Bools:
        """For each row of derivatives in the side parameters, whether it moves towards a limit."""
        return np.zeros(len(slopes), bool)

    def on_its_face(self) -> Self:
        """The same fit, of a problem whose refits keep its side parameters at any limit."""
        return self

    def doubt(self) -> str | None:
        """Why the criterion may be a poor approximation to the likelihood, if it may."""
        return None

    def conditional_loglik(self) -> float:
        """The log-likelihood given the random effects, with all constants."""
        observed, given = self.observed, self.given
        if self.problem.nobs < self.eta.size:
            used = np.flatnonzero(observed.weights)  # the others' means may have overflowed
            observed, given = observed.take(used), given.take(used)
        return self.family.loglik(observed, given)

    def sampler(self, rows: tuple[Floats, Side, pd.Index[Any]] | None = None) -> Sampler:
        """For the fit's own rows, or for those with these weights, side and labels."""
        weights = rows[0] if rows else self.observed.weights
        given = self.given_at(weights, rows[1], weights) if rows else self.given
        return lambda rng, eta: self.family.draw(rng, given._replace(eta=eta), weights)

    def weighted_square(self, values: Floats) -> Floats:
        """The entries of U'WU, for a U with these values in place of Z's."""
        out = np.empty(self.random.blocks.row.size)
        cross_product(self.random.blocks, values, np.array(self.working_weights()), out)
        return out

    def cross_products(self) -> CrossProducts:
        """The cross-products under the working weights."""
        return weighted_cross_products(self.problem.fixed, self.random, self.working_weights())

    def information_criteria(self) -> tuple[float, float]:
        """The marginal AIC and BIC."""
        count = self.problem.parameters
        return self.criterion + 2 * count, self.criterion + math.log(self.problem.nobs) * count

    def rivals(self) -> list[Point]:
        """The other minima that a small change of the response could make the lowest."""
        problem = self.problem
        return close_rivals(self.random, problem.objective(), self.point, problem.second_start)

    def is_separated(self) -> bool:
        """Whether the search failed because effects can predict some responses perfectly."""
        return False

    def for_refits(self) -> Self:
        """The same fit without the caller's frame, which a worker has no use for."""
        design = replace(self.design, data=pd.DataFrame())
        return replace(self, problem=replace(self.problem, design=design))


def weighted_cross_products(fixed: FixedColumns, random: Structure, w: Floats) -> CrossProducts:
    """Reduce the n rows to cross-products."""
    w, ZtZ = np.array(w), np.empty(random.blocks.row.size)
    cross_product(random.blocks, random.values, w, ZtZ)
    ZtX = fixed.mixed(fixed.plain_with_effects(random.blocks, random.values, w))
    return CrossProducts(ZtZ, ZtX, fixed.gram(w))
