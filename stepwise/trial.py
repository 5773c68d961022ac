"""Trying a candidate: fit it, reduce it at the boundary, and find its cAIC."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from caic import caic
from caic.boundary import shed_effects, without_spare_parameters
from glmm.choice import problem_for
from lmm import MixedModel
from lmm.engine.problem import Fit
from lmm.errors import DataError, MixedCaicError, MixedCaicWarning, collected
from lmm.formula import Formula
from lmm.runtime.arrays import Ints
from lmm.runtime.guard import guarded
from stepwise.rules import Rules
from stepwise.sample import Sample
from stepwise.terms import Move, Terms, identified, read_terms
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
        The same fit without its spare parameters; the text is None if it is not singular.
    fit, terms
        Where the search would stand if it took this candidate: at what is left without the effects
        that the boundary takes out, unless that breaks a rule. A rank is not carried on, since
        another candidate's may differ.
    """

    move: Move
    formula: str
    score: Score
    converged: bool
    reduced: Terms
    reduced_formula: str | None
    fit: Fit
    terms: Terms
    notices: Sequence[MixedCaicWarning] = ()

    @property
    def complexity(self) -> tuple[int, int]:
        """What settles a tie. A collinear term adds to the second number alone."""
        return self.fit.problem.parameters, self.terms.size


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

    @guarded("scoring the model")
    def assess(self, move: Move, fit: Fit) -> Scored:
        """Score a fitted model, or raise the reason why it has no cAIC."""
        self._require_optimum(fit)
        shed = shed_effects(fit, self.options.get("boundary", "keep"))
        reduced = without_spare_parameters(shed)
        self._require_optimum(reduced)
        left = move.terms if shed is fit else _terms_of(shed)
        terms = left if reduced is shed else _terms_of(reduced)
        if (score := self.scores.get(terms.key)) is None:
            result = caic(MixedModel(reduced), **self.options)
            score = Score(result.loglik, result.df, result.df_se, result.caic)
        left = identified(left, shed.problem)
        adopted = left is move.terms or self.rules.allow(move.terms, left)
        return Scored(
            move=move,
            formula=str(fit.design.formula),
            score=score,
            converged=not (fit.failure or reduced.failure),
            reduced=terms,
            reduced_formula=None if reduced is fit else _described(reduced, fit),
            fit=shed if adopted else fit,
            terms=left if adopted else move.terms,
        )

    def attempt(self, move: Move, parent: Fit) -> Trial:
        """Fit and score a candidate."""
        formula = move.terms.formula(like=parent.design.formula)
        with collected() as notices:
            try:
                scored = self.assess(move, self._fit(move, formula, parent))
            except MixedCaicError as error:
                return Failed(move, str(formula), str(error), notices)
        return replace(scored, notices=notices) if notices else scored

    @guarded("fitting the model")
    def _fit(self, move: Move, formula: Formula, parent: Fit) -> Fit:
        design, like = self.sample.design(formula, move.terms.side), parent.problem
        if design.side.formulas:
            problem = problem_for(design, like.backend, **like.options)
        else:
            problem = like.with_design(design)
        if move.widens and problem.ridges.count > parent.problem.ridges.count:
            raise DataError(f"not offered, since {problem.unidentified()}")
        problem.notify_unidentified()
        return solve_from(parent, problem)

    def _require_optimum(self, fit: Fit) -> None:
        if fit.failure and not self.options["allow_unconverged"]:
            caic(MixedModel(fit), **self.options)  # raises, for a bad option if there is one


def _described(reduced: Fit, fit: Fit) -> str:
    name = reduced.family.name
    return reduced.formula + ("" if name == fit.family.name else f", family={name!r}")


def _terms_of(fit: Fit) -> Terms:
    return read_terms(fit.design.formula, fit.design)


@dataclass(frozen=True, eq=False)
class Attempts:
    """The candidates of one step, as a task for `Workers.map`."""

    judge: Judge
    parent: Fit
    moves: Sequence[Move]

    def __call__(self, numbers: Ints) -> list[Trial]:
        """Try the moves at these positions."""
        return [self.judge.attempt(self.moves[k], self.parent) for k in numbers.tolist()]
