"""The linear predictor of a simulation, with some random effects held and the others drawn."""

from dataclasses import dataclass

import numpy as np

from lmm.arrays import Bools, Floats, Ints
from lmm.design.coding import NewRows, NewTerm
from lmm.problem import Optimum, Problem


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


def predictor_parts(
    problem: Problem, optimum: Optimum, rows: NewRows, held: list[Bools]
) -> tuple[Floats, list[RandomPart]]:
    """On the complete rows: the part of eta that is the same in every draw, and the rest."""
    complete, deviation = ~rows.missing, np.sqrt(problem.family.scale(optimum.dispersion))
    eta = rows.offset[complete] + rows.X[complete] @ (problem.fixed.transform @ optimum.beta)
    effects = problem.random.effects(optimum.point, optimum.u)
    roots, parts = problem.random.roots(optimum.point), []
    for term, modes, root, mask in zip(rows.terms, effects, roots, held, strict=True):
        if mask.all() and not term.unseen:
            eta += np.einsum("ij,ij->i", term.values[complete], modes[term.codes[complete]])
        else:
            parts.append(_random_part(term, complete, modes, deviation * root, mask))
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
