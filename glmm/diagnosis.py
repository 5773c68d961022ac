"""Why a generalised model has no optimum to rely on, or only a poor approximation to one."""

import math

import numpy as np

from glmm.criterion import Laplace, widest_mode
from glmm.families import LaplaceFamily
from glmm.families.likelihood import ZERO, Rows
from glmm.families.zeros import CERTAIN
from glmm.separation import may_be_separated, separating_direction
from glmm.sides import Sides
from lmm.design import Design
from lmm.design.data.labels import listing
from lmm.design.matrices.collinearity import dependent_columns
from lmm.engine.family import Given, Observed
from lmm.engine.optimise.minimum import Minimum
from lmm.engine.optimise.point import Point
from lmm.engine.problem import Fit, Problem
from lmm.errors import DataError
from lmm.runtime.arrays import as_dense, largest_entries, times

TWO_MODES = 2.0
"""An effect whose variance the data have raised by this factor is close to having two modes."""

FOLDED = (
    "the random effect of some level has two competing modes, as when its zeros may be structural "
    "or not, and there an approximation around one mode breaks down"
)

LOGARITHMIC = (
    "the positive counts of some rows are so skewed that their untruncated mean runs off to zero, "
    "where they follow a logarithmic distribution; try the other truncated negative binomial, zero "
    "inflation, or fewer fixed effects"
)

AT_A_THRESHOLD = (
    "the terms of ziformula separate some zeros from all other rows, as at a threshold of a "
    "covariate, so their estimates are infinite; drop the term that picks them out"
)

# The rows of a level of a factor are marked by the columns to rounding.
_MARKED = 1e-6

# The chance of a positive count, before truncation, that shows this.
_ALL_ZEROS = 1e-5

# In the unit of eta. A search that fails this close to the end of a link's domain is pressed to it.
_EDGE = 1e-3

# Laplace's method is poor for levels with fewer trials than this, and than twice the variance.
_FEW_TRIALS = 10


def refuse_unidentified(design: Design, family: LaplaceFamily, observed: Observed) -> None:
    """Refuse effects about which responses of this kind say nothing."""
    for term in design.terms:
        if len(term.levels) >= observed.y.size and family.is_binary(observed):
            raise DataError(
                f"the grouping factor {term.group!r} has a level for every row, and single binary "
                "responses say nothing about its variance; remove the term"
            )
    if not (family.likelihood.truncated and family.likelihood.inflated):
        return
    rows = np.flatnonzero(family.informative(observed.y) & (observed.weights > 0))
    if idle := dependent_columns(as_dense(design.X[rows])):
        names = listing([design.fixed_names[j] for j in idle], 10)
        raise DataError(
            f"a hurdle model estimates its fixed effects from the positive counts alone, and those "
            f"do not determine {names}; drop or merge the term or level that has only zeros"
        )


def diagnose(
    problem: Problem, family: LaplaceFamily, sides: Sides, found: Minimum, model: Laplace
) -> str | None:
    """Why the end of a search is not an optimum, if it is not. The model is at that end."""
    rows, is_lost = model.rows, math.isnan(found.value)
    if (sign := family.linking.sign) and not found.converged:
        nearest = (sign * rows.eta[rows.weights > 0]).min()
        if is_lost or nearest < _EDGE * rows.unit:
            return (
                f"some means reach the end of the {family.link} link's domain; the "
                f"{family.free_link} link has no such limit"
            )
    if not found.converged and not family.is_concave and widest_mode(model) > TWO_MODES:
        return FOLDED + (
            "; raise nagq" if model.rule.nodes.size else f"; {_use_quadrature(problem)}"
        )
    if is_lost:
        return "the means overflow; an offset belongs on the link's scale, as in offset(log(t))"
    suspect = not found.converged or may_be_separated(problem.fixed, np.abs(rows.w))
    separation = separating_effects(problem, family) if suspect else None
    separation = separation or separating_levels(problem, family, found.point)
    separation = separation or _threshold(problem.observed, family, sides, rows)
    return separation or _logarithmic(family, rows) or found.failure


def _threshold(observed: Observed, family: LaplaceFamily, sides: Sides, rows: Rows) -> str | None:
    """Some rows have become certain zeros, and no sum of columns marks just those.

    Beside a narrow gap the ridge keeps logits short of their limit, but steeper ones fit better.
    """
    used = rows.weights > 0
    if not (rows.likelihood.inflated and rows.zero[used].max() > CERTAIN):
        return None
    given = Given(rows.eta, rows.dispersion, rows.zero, family.sizes(observed))
    steeper = given._replace(zero=2 * rows.zero)
    idle = sides.limits(rows).rows.get(ZERO)
    if family.loglik(observed, steeper) > family.loglik(observed, given):
        idle = used
    if idle is None:
        return None
    certain, columns = (idle & (rows.zero > 0))[used], sides.held.columns[sides.held.kinds == ZERO]
    columns = np.vstack([columns[:, used], np.ones(certain.size)]).T
    marker = columns @ np.linalg.lstsq(columns, certain.astype(float))[0]
    return AT_A_THRESHOLD if np.abs(marker - certain).max() > _MARKED else None


def _logarithmic(family: LaplaceFamily, rows: Rows) -> str | None:
    """A truncated negative binomial has a limit as its untruncated counts all become zeros."""
    if not (rows.likelihood.truncated and family.dispersions):
        return None
    dispersion = np.broadcast_to(rows.dispersion, rows.y.shape)
    given = Given(rows.eta, dispersion).take((rows.y > 1) & (rows.weights > 0))
    of_zero = family.plain.losses(np.zeros((given.eta.size, 1)), given)
    return LOGARITHMIC if (of_zero < _ALL_ZEROS).any() else None


def separating_levels(problem: Problem, family: LaplaceFamily, point: Point) -> str | None:
    """Random effects so wide that they are an artefact."""
    for term, variances in zip(problem.design.terms, point.variance, strict=True):
        if not term.isotropic and variances.sum() > family.widest_deviation**2:
            return (
                f"the levels of {term.group!r} nearly separate the responses: their standard "
                f"deviation reaches {math.sqrt(variances.sum()):.3g} on the link's scale, "
                "where the Laplace approximation fails"
            )
    return None


def separating_effects(problem: Problem, family: LaplaceFamily) -> str | None:
    """Fixed effects whose estimates are infinite."""
    (y, weights), fixed, design = problem.observed, problem.fixed, problem.design
    used = (weights > 0) & family.informative(y)
    direction = separating_direction(fixed.plain, *family.extremes(y), used)
    if direction is None:
        return None
    coefficients = fixed.transform @ problem.regress(times(fixed.plain, direction))
    sizes = np.abs(coefficients) * largest_entries(design.X)
    names = np.array(design.fixed_names)[sizes > 1e-6 * sizes.max()]
    return (
        f"the fixed effects {', '.join(names)} separate the responses, so their estimates are "
        "infinite; drop or merge the term or level that predicts its rows perfectly"
    )


def doubt_of_laplace(fit: Fit, family: LaplaceFamily, widest: float) -> str | None:
    """A caution for binary data in very small groups with a large variance, and for flat modes."""
    reason, terms = None, fit.design.terms if len(family.ends) == 2 else ()
    if widest > TWO_MODES:
        reason = "the random effect of some level is close to having two modes"
    for term, variances in zip(terms, fit.point.variance, strict=False):
        each = fit.observed.weights.sum() / len(term.levels)
        if not term.isotropic and each < min(_FEW_TRIALS, 2 * variances.sum()):
            reason = (
                f"the levels of {term.group!r} have {each:.2g} trials each, and effects with a "
                f"standard deviation of {math.sqrt(variances.sum()):.2g}"
            )
    if reason is None:
        return None
    return f"Laplace's approximation is likely to be poor: {reason}; {_use_quadrature(fit.problem)}"


def _use_quadrature(problem: Problem) -> str:
    if problem.random.size and problem.random.blocks.slot[-1] == 1:
        return "nagq=25 integrates the effects out accurately"
    return "check it against a model with one random intercept and nagq=25"
