"""The correlation of residuals within groups, by how far apart they are."""

from typing import NamedTuple

import numpy as np

from lmm.design import Design
from lmm.design.side import Occasions, build_side, evaluate_side
from lmm.design.variables.evaluation import Evaluator
from lmm.design.variables.missing import find_gaps
from lmm.engine.problem import Fit
from lmm.engine.random.matrices import compressed_rows, scaled_values
from lmm.errors import DataError, FormulaError
from lmm.formula.side import SideFormulas, parse_correlation
from lmm.gaussian.equations import equations_at
from lmm.runtime.arrays import Floats, Ints, times

# Each row is paired with this many that follow it in a series, or in a plane.
_FOLLOWING = 24, 240

# More distinct distances than the first number are put into as many bins as the second.
_MOST_LAGS, _BINS = 24, 12

# The fewest and the most responses behind an expected correlation, and the rows that they aim at.
_DRAWS, _ROWS_DRAWN = (8, 100), 1_000_000


class Pairs(NamedTuple):
    """Pairs of rows in one group, in bins of their distance."""

    one: Ints
    other: Ints
    bins: Ints
    counts: Ints
    distances: Floats  # the mean of each bin

    def correlations(self, z: Floats) -> Floats:
        """The mean product in each bin, over the mean square of its rows."""
        one, other = z[self.one], z[self.other]
        squares = np.bincount(self.bins, one**2 + other**2) / 2
        return np.asarray(np.bincount(self.bins, one * other) / np.where(squares, squares, np.nan))


def occasions_along(design: Design, along: str | None) -> tuple[Occasions, str]:
    """The groups and times that `along` names, as in "time | id", and the name of a distance.

    By default they are those of the correlation, or else the rows' order within the levels of the
    first grouping factor.
    """
    side = design.side
    if along is not None:
        try:
            formulas = SideFormulas(parse_correlation(f"exp({along})"))
        except FormulaError:
            raise FormulaError(f"along must be like 'time | id', not {along!r}") from None
        evaluator = Evaluator(design.data.take(design.rows), {})
        values = evaluate_side(formulas, evaluator)
        if causes := find_gaps(values.sources(), evaluator).causes:
            raise DataError(f"along={along!r} must be known for every row, but {causes}")
        side = build_side(formulas, values, design.weights > 0, design.index)
    if side.occasions and (correlation := side.formulas.correlation) and correlation.positions:
        name = "Distance" if correlation.positions[1:] else f"Lag in {correlation.positions[0]}"
        return side.occasions, name
    codes = design.terms[0].codes if design.terms else np.zeros(len(design.rows), np.int32)
    groups = side.occasions.groups if side.occasions else codes
    order = np.argsort(groups, kind="stable")
    return Occasions(groups, np.argsort(order)[:, None].astype(float), None), "Lag in rows"


def pair_up(occasions: Occasions, rows: Ints) -> Pairs:
    """The nearer pairs among these rows."""
    groups, positions = occasions.groups, occasions.positions
    order = occasions.in_order(rows)
    ahead = range(1, _FOLLOWING[positions.shape[1] > 1] + 1)
    both = (np.array([order[:-k], order[k:]]) for k in ahead)
    one, other = np.hstack([pair[:, groups[pair[0]] == groups[pair[1]]] for pair in both])
    if not one.size:
        raise DataError("there is no autocorrelation to show, as no group has two rows")
    distances = np.linalg.norm(positions[one] - positions[other], axis=1)
    lags = np.unique(distances)
    if (lags == np.rint(lags)).all() and np.mean(distances <= lags[:_MOST_LAGS][-1]) > 0.5:
        edges = lags[:_MOST_LAGS]
    else:
        edges = np.quantile(distances, np.linspace(0, 0.6, _BINS + 1)[1:], method="higher")
    near = distances <= edges[-1]
    places = np.searchsorted(edges, distances[near])
    _, bins, counts = np.unique(places, return_inverse=True, return_counts=True)
    return Pairs(one[near], other[near], bins, counts, np.bincount(bins, distances[near]) / counts)


def expected_correlations(fit: Fit, pairs: Pairs) -> tuple[Floats, Floats]:
    """Those of the normalised residuals if the model is right, which the fit pulls below zero.

    They are the mean over responses drawn from the working model, with its covariances known.
    Also their standard deviation, which is taken to be at least that of independent pairs.
    """
    family, given, Q, n = fit.family, fit.given, fit.problem.fixed, fit.eta.size
    U = compressed_rows(fit.random.blocks, scaled_values(fit.design.terms, fit.roots(), n))
    equations, sample, rng = equations_at(fit), fit.sampler(), np.random.default_rng(0)
    G, covariance = equations.response_to_beta(), equations.fixed_covariance()
    weights, slope = family.working_weights(given, fit.observed.weights), family.slope(given)
    unit = np.where(slope == 0, np.finfo(float).tiny, slope) * np.sqrt(fit.scale)

    def normalised() -> Floats:
        y = (
            times(U, rng.standard_normal(fit.u.size))
            + (sample(rng, fit.eta) - family.mean(given)) / unit
        )
        weighted = weights * fit.decorrelated(y)
        Uty = times(U.T, weighted)
        beta = covariance @ (n * Q.regress(weighted) - G @ Uty)
        r = y - Q.times(beta) - times(U, equations.solve(Uty) - beta @ G)
        return fit.whitened(r * np.sqrt(fit.working_weights()))

    draws = int(np.clip(_ROWS_DRAWN // n, *_DRAWS))
    found = np.array([pairs.correlations(normalised()) for _ in range(draws)])
    return found.mean(axis=0), np.maximum(found.std(axis=0, ddof=1), pairs.counts**-0.5)
