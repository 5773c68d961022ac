"""Trying a candidate: fit it, reduce it at the boundary, and find its cAIC."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from caic import caic
from caic.boundary import reduce
from lmm import MixedModel
from lmm.arrays import Ints
from lmm.errors import ConvergenceError, MixedCaicError, MixedCaicWarning, collected
from stepwise.moves import Move
from stepwise.rules import Rules
from stepwise.sample import Sample
from stepwise.terms import Terms, read_terms
from stepwise.warm_start import solve_from


class Score(NamedTuple):
    """A cAIC and its parts, with no model attached."""

    loglik: float
    df: float
    df_se: float
    caic: float


@dataclass(frozen=True, eq=False)
class Scored:
    """A candidate that has a cAIC.

    Attributes
    ----------
    move, formula
        How it was reached, and the candidate as written.
    reduced, reduced_formula
        What is left of it without effects on the boundary; the text is None if there were none.
    model, terms
        Where the search would stand if it took this candidate: at the reduced model, unless the
        reduction breaks a rule.
    """

    move: Move
    formula: str
    score: Score
    converged: bool
    reduced: Terms
    reduced_formula: str | None
    model: MixedModel
    terms: Terms
    notices: Sequence[MixedCaicWarning] = ()

    @property
    def complexity(self) -> tuple[int, int]:
        """What settles a tie. A collinear term adds to the second number alone."""
        return self.model._problem.parameters, self.terms.size


@dataclass(frozen=True, eq=False)
class Failed:
    """A candidate that could not be fitted, or has no cAIC."""

    move: Move
    formula: str
    reason: str
    notices: Sequence[MixedCaicWarning]


Trial = Scored | Failed


@dataclass(frozen=True, eq=False)
class Judge:
    """Scores the models of one search. `options` go to `caic`, and `scores` are those known."""

    sample: Sample
    rules: Rules
    options: Mapping[str, Any]
    scores: dict[Hashable, Score]

    def assess(self, move: Move, model: MixedModel) -> Scored:
        """Score a fitted model, or raise the reason why it has no cAIC."""
        self._require_optimum(model)
        reduced = reduce(model)
        self._require_optimum(reduced)
        design, intact = reduced._problem.design, reduced is model
        terms = move.terms if intact else read_terms(design.formula, design)
        if (score := self.scores.get(terms.key)) is None:
            result = caic(reduced, **self.options)
            score = Score(result.loglik, result.df, result.df_se, result.caic)
        if not math.isfinite(score.caic):
            raise ConvergenceError(f"the cAIC of {model.formula} is {score.caic}")
        adopted = intact or self.rules.allow(move.terms, terms)
        return Scored(
            move=move,
            formula=model.formula,
            score=score,
            converged=model.converged and reduced.converged,
            reduced=terms,
            reduced_formula=None if intact else reduced.formula,
            model=reduced if adopted else model,
            terms=terms if adopted else move.terms,
        )

    def attempt(self, move: Move, parent: MixedModel) -> Trial:
        """Fit and score a candidate."""
        formula = move.terms.formula(like=parent._problem.design.formula)
        with collected() as notices:
            try:
                problem = parent._problem.with_design(self.sample.design(formula))
                scored = self.assess(move, MixedModel(problem, solve_from(parent, problem)))
            except (MixedCaicError, np.linalg.LinAlgError, MemoryError) as error:
                return Failed(move, str(formula), str(error) or repr(error), notices)
        return replace(scored, notices=notices)

    def _require_optimum(self, model: MixedModel) -> None:
        if not (model.converged or self.options["allow_unconverged"]):
            caic(model, **self.options)  # raises, and names a bad option before the failure


@dataclass(frozen=True, eq=False)
class Attempts:
    """The candidates of one step, as a task for `Workers.map`."""

    judge: Judge
    parent: MixedModel
    moves: Sequence[Move]

    def __call__(self, numbers: Ints) -> list[Trial]:
        """Try the moves at these positions."""
        return [self.judge.attempt(self.moves[k], self.parent) for k in numbers.tolist()]
