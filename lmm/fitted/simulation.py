"""New responses from a fit, with some random effects held and the others drawn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lmm.design import Design, Response
from lmm.design.coding import NewRows, NewTerm
from lmm.design.data.table import Data, as_frame, read_vector
from lmm.design.variables.evaluation import Evaluator
from lmm.design.variables.response import read_response
from lmm.engine.family import Family
from lmm.engine.problem import Fit, Problem
from lmm.errors import DataError, MixedCaicWarning, OptionError, notify
from lmm.fitted.predict.rows import refuse_unseen
from lmm.fitted.predict.selection import Selection, chosen_effects
from lmm.formula import columns_in
from lmm.runtime.arrays import Bools, Floats, Ints
from lmm.runtime.options import check_count, check_flag
from lmm.runtime.seeds import Seed, check_seed


def simulate(
    fit: Fit,
    nsim: int,
    seed: Seed,
    re_form: Selection,
    newdata: Data | None,
    allow_new_levels: bool,
    weights: Any,
    offset: Any,
) -> pd.DataFrame:
    """Draw the random effects that `re_form` does not hold, and then the response given them."""
    check_count("nsim", nsim, 1)
    check_flag("allow_new_levels", allow_new_levels)
    check_seed(seed)
    design, held = fit.design, chosen_effects(fit.design, re_form)
    if newdata is None:
        if weights is not None or offset is not None:
            raise OptionError("weights= and offset= belong to new data, so give newdata too")
        rows, sizes = own_rows(design), row_sizes(fit.problem, None, None)
        side = design.side
        if has_repeated_rows(fit.problem):
            notify(
                "these weights stand for repeated rows, and each row gets a single draw, so refits "
                "vary more than the standard errors say; for independent draws, repeat the rows",
                MixedCaicWarning,
            )
    else:
        frame = as_frame(newdata)
        rows, sizes = design.code(frame, offset=offset), _new_sizes(fit.problem, frame, weights)
        side, missing = design.code_side(design.side, frame, rows.missing | np.isnan(sizes))
        rows = replace(rows, missing=missing)
    for term, mask in zip(rows.terms, held, strict=True):
        if mask.any() and not allow_new_levels:
            refuse_unseen(term, "draw their effects")

    steady, parts = predictor_parts(fit, rows, held)
    rng, complete = np.random.default_rng(seed), ~rows.missing
    positive = np.where(sizes > 0, sizes, 1.0)[complete]
    draws = np.full((nsim, complete.size), np.nan)
    sample = fit.sampler((positive, side, rows.index[complete]))
    for draw in draws:
        eta = sum((part.draw(rng) for part in parts), steady)
        draw[complete] = sample(rng, eta)
    return as_responses(design.response, draws.T, sizes, rows.index.copy())


def own_rows(design: Design) -> NewRows:
    """The rows of the fit, as if they were new."""
    none = np.full(len(design.rows), -1)
    terms = tuple(NewTerm(term.group, term.codes, term.values, (), none) for term in design.terms)
    return NewRows(design.index, design.X, terms, design.offset, np.zeros(none.size, bool))


def has_repeated_rows(problem: Problem) -> bool:
    """Whether some weight stands for another number of identical rows than one or none."""
    design = problem.design
    repeats = weights_repeat_rows(problem.family, design.response)
    return repeats and not np.isin(design.weights, (0, 1)).all()


def row_sizes(problem: Problem, newdata: Data | None, weights: Any) -> Floats:
    """The precision, or the number of trials, of each new row or else of each row of the fit."""
    if newdata is not None:
        return _new_sizes(problem, as_frame(newdata), weights)
    if weights is not None:
        raise OptionError("weights= belong to new data, so give newdata too")
    response, own = problem.design.response, problem.design.weights
    if not weights_repeat_rows(problem.family, response):
        return own
    return response.values.sum(axis=1) if response.values.ndim == 2 else np.ones(own.size)


def _new_sizes(problem: Problem, frame: pd.DataFrame, weights: Any) -> Floats:
    """With NaN where it is missing."""
    design, paired = problem.design, problem.design.response.values.ndim == 2
    if paired and weights is None:
        sizes = _trials(design, frame)
    elif paired or not weights_repeat_rows(problem.family, design.response):
        weights = design.coding.column_for("weights") if weights is None else weights
        sizes = np.ones(len(frame)) if weights is None else read_vector(frame, weights, "weights")
    elif weights is None:
        return np.ones(len(frame))
    else:
        raise OptionError("this model's weights stand for repeated rows; repeat those of newdata")
    known = sizes[~np.isnan(sizes)]
    if (known < 0).any() or np.isinf(known).any():
        raise DataError("the weights of the new rows must be finite and not negative")
    if problem.family.discrete and (known != np.rint(known)).any():
        raise DataError("the numbers of trials of the new rows must be whole numbers")
    return sizes


def _trials(design: Design, frame: pd.DataFrame) -> Floats:
    response, coding = design.formula.response, design.coding
    if not {*columns_in(response)} - coding.constants <= {*frame.columns}:
        raise DataError(f"give the new rows' numbers of trials as weights=, or through {response}")
    counts = Evaluator(frame, coding.memories, coding.constants).variable(response)
    return np.asarray(read_response(str(response), counts).values.sum(axis=1))


def weights_repeat_rows(family: Family, response: Response) -> bool:
    """Whether a weight stands for identical rows, rather than for a precision or trials.

    A label or a pair of counts cannot be the mean of several draws, whatever the family.
    """
    return family.weights_repeat_rows or response.levels is not None or response.values.ndim == 2


def as_responses(
    response: Response, draws: Floats, trials: Floats, index: "pd.Index[Any]"
) -> pd.DataFrame:
    """The columns of `draws` in the form of the response: numbers, labels, or pairs of counts."""
    names = [f"sim_{j + 1}" for j in range(draws.shape[1])]
    if response.values.ndim == 2:
        successes = np.rint(draws * trials[:, None])
        pairs = np.stack([successes, trials[:, None] - successes], axis=2)
        columns = pd.MultiIndex.from_product([names, ["successes", "failures"]])
        return pd.DataFrame(pairs.reshape(len(index), len(columns)), index, columns)
    if response.levels is None:
        return pd.DataFrame(draws, index, names)
    codes, levels = np.nan_to_num(draws.T, nan=-1).astype(int), pd.Index(response.levels)
    labels = [pd.Categorical.from_codes(own, levels) for own in codes]
    return pd.DataFrame(dict(zip(names, labels, strict=True)), index)


@dataclass(frozen=True, eq=False)
class RandomPart:
    """A term whose effects are b = mean + root u, with standard normal u, in each level."""

    codes: Ints
    values: Floats
    mean: Floats  # (level, effect)
    root: Floats  # (level, effect, axis)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Z b."""
        u = rng.standard_normal((len(self.root), self.root.shape[2], 1))
        b = self.mean + (self.root @ u)[:, :, 0]
        return np.asarray(np.einsum("ij,ij->i", self.values, b[self.codes]))


def predictor_parts(fit: Fit, rows: NewRows, held: list[Bools]) -> tuple[Floats, list[RandomPart]]:
    """On the complete rows: the part of eta that is the same in every draw, and the rest."""
    complete, deviation = ~rows.missing, np.sqrt(fit.scale)
    eta = rows.offset[complete] + rows.X[complete] @ fit.coefficients
    effects = fit.effects()
    roots, parts = fit.roots(), []
    for term, modes, root, mask in zip(rows.terms, effects, roots, held, strict=True):
        if mask.all() and not term.unseen:
            eta += np.einsum("ij,ij->i", term.values[complete], modes[term.codes[complete]])
        else:
            whole = np.kron(np.eye(mask.size // len(root)), root)  # a smooth's effects share one
            parts.append(_random_part(term, complete, modes, deviation * whole, mask))
    return eta, parts


def _random_part(
    term: NewTerm, complete: Bools, modes: Floats, root: Floats, held: Bools
) -> RandomPart:
    """The distribution of a level's effects given the `held` ones. An unseen level holds none.

    With b = root u, holding some effects fixes the projection of u on their rows of the root.
    """
    lengths = np.linalg.norm(root[held], axis=1)
    lengths[lengths == 0] = 1
    directions = root[held] / lengths[:, None]
    regression = root @ np.linalg.pinv(directions)
    mean, rest = (modes[:, held] / lengths) @ regression.T, root - regression @ directions
    seen, unseen = len(modes), len(term.unseen)
    return RandomPart(
        np.where(term.codes < 0, seen + term.unseen_codes, term.codes)[complete],
        term.values[complete],
        np.vstack([mean, np.zeros((unseen, len(root)))]),
        np.repeat([rest, root], [seen, unseen], axis=0),
    )
