"""The df of any non-Gaussian model from local refits, which better ones check and complete.

    df = sum over rows of E[(v - mu_i) theta_i(v)] + the number of dispersions

theta_i(v) is row i's estimated natural parameter when its response alone is v, a draw from its
fitted distribution. For Bernoulli rows that is the paper's sum. Poisson rows keep Lian's.
Outside the exponential family, with l(v; w) for the log-likelihood of v after that refit to w,

    df = sum over rows of E[l(v; v) - l(v'; v)]        for independent v and v'
"""

import math

import numpy as np

from caic.changes import Changes
from caic.checks import Checks, doubts_of_steps
from caic.quadrature import SETTLED
from caic.terms import Terms
from glmm.local.refits import Movements
from glmm.problem import LaplaceFit
from lmm.errors import ConvergenceError, ConvergenceWarning, notify
from lmm.fitted.replicates import with_one_copy_apart
from lmm.runtime.arrays import Bools, Floats
from lmm.runtime.parallel import Workers

# The error that is promised: this much, and this share of the df.
_ABSOLUTE, _RELATIVE = 0.02, 2e-4

# In place of the first, for an iterative fit, whose cAIC is promised to within 2.
_IF_ITERATIVE = 0.6

# Such a fit has no full refits. The guide to what they would change overstates it some tenfold.
_MOST_UNCHECKED = 20.0

# Refits without an optimum may leave this much doubt.
_MOST_FOLDED = 1.0

# The checks aim at this share of it, which leaves room for rules that do not settle.
_AIM = 0.9

# What the optimiser's tolerance leaves in a sum of refits, and what Gauss rules can miss of the
# kinks where a variance reaches zero.
_RESIDUE, _KINKS = 1e-4, 0.004

# With fewer rows than this, refits are cheap, and the first samples grow in inverse proportion.
_FEW_ROWS = 2000

# A row is refitted in full if the parameters give it this much df, or move its eta this far for a
# response that has this chance.
_LARGE_SHARE, _FAR, _LIKELY = 0.2, 0.4, 1e-3


def local_df(fit: LaplaceFit, workers: Workers) -> tuple[float, float]:
    """The df, and a bound on its error."""
    fit, copies = with_one_copy_apart(fit)
    fit = fit.on_its_face()
    terms = Terms(fit, copies, workers)
    changes, near, incomplete = terms.local()
    hard = _needing_full_refits(terms, changes, near, copies.size)
    df, residue = (float(part.sum()) for part in terms.settled_in_full(np.flatnonzero(hard)))

    easy = ~hard[changes.rows]
    checks = Checks(terms, changes.take(easy), near.take(easy), incomplete[~hard[incomplete]])
    df += float(checks.local.sum())
    residue += _RESIDUE + _KINKS * bool(incomplete.size) + SETTLED * abs(df)
    if not math.isfinite(df):
        return df, 0.0  # which is refused as impossible
    promised = (_ABSOLUTE if terms.can_refit else _IF_ITERATIVE) + _RELATIVE * abs(df)
    allowed, squared = max(promised * _AIM - residue, promised / 2), 0.0
    for check in checks.all():
        total, bound = check.measure(
            max(1, _FEW_ROWS / copies.size), math.sqrt(allowed**2 - squared)
        )
        df, squared = df + total, squared + bound**2
    terms.report()
    if (folded := float(terms.folded.sum())) > _MOST_FOLDED:
        raise ConvergenceError(
            f"{fit.formula} has no cAIC, because many of its refits have no optimum: an effect "
            "gains a second mode, or a mean reaches the end of its link's domain; try nagq=25, "
            "or the family's default link"
        )
    error = residue + checks.unsettled + folded + math.sqrt(squared)
    if error > promised:
        notify(
            f"the df of {fit.formula} could be found only to within {error:.2g}, because some "
            "rows' refits change abruptly with their response; a simpler model may be more stable",
            ConvergenceWarning,
        )
    if not terms.can_refit:
        # A boundary can take a whole step away, and no more.
        doubts = doubts_of_steps(near, terms.weights(changes, near), kink=1.0)
        error += terms.probing_error + _unchecked(fit, doubts)
    return df + fit.counted_dispersions, error


def _unchecked(fit: LaplaceFit, doubts: Floats) -> float:
    """The doubt that full refits would have removed, unless that is too much to go on."""
    if not (total := float(np.nansum(doubts))) < _MOST_UNCHECKED:
        raise ConvergenceError(
            f"{fit.formula} has no cAIC under backend='iterative', because single responses move "
            "its parameters so far that they need full refits; use an exact back end, or "
            "method='bootstrap'"
        )
    return total


def _needing_full_refits(terms: Terms, changes: Changes, near: Movements, n: int) -> Bools:
    """The rows that have no local refit, move the parameters far, or might put a rival ahead."""
    with np.errstate(over="ignore", invalid="ignore"):
        shares = np.abs(terms.given(changes, near.total) - terms.given(changes, near.by_modes))
    hard = ~(np.bincount(changes.rows, shares, n) < _LARGE_SHARE)
    far = (np.abs(near.by_parameters[0]) > _FAR * terms.units[0]) & (changes.chances > _LIKELY)
    hard[changes.rows[far | terms.favouring_rivals(changes)]] = True
    return hard
