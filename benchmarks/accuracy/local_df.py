"""The df of method="local" beside the same sum from full refits of every row.

The reference shares no quadrature with it. It sums over scipy's distributions, with a refit at each
possible response, or if those are many, with a polynomial through refits at Chebyshev points. A
continuous response is integrated by the trapezoid rule in its log or logit.
"""

import argparse
import sys
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

import mixedcaic as mc
from benchmarks.accuracy.distributions import Law
from benchmarks.accuracy.local_problems import PROBLEMS
from glmm.local.fixed import FixedRefitter
from glmm.local.refits import prepare
from glmm.problem import LaplaceFit
from glmm.refits import Refitter, starts_of
from lmm.model import fit_of
from lmm.runtime.arrays import Floats
from lmm.runtime.parallel import Workers

_POINTS = 20
_TAIL = 1e-10


class Row(NamedTuple):
    """A row's distribution, its responses and their chances, and those that get a refit."""

    law: Law
    values: Floats
    chances: Floats
    refitted: Floats
    interpolation: Floats  # takes the results of those refits to the results for all the values

    def df(self, movements: Floats) -> float:
        """Its share, from what each refit does to eta, the log dispersion and the logit."""
        law, v, p = self.law, self.values, self.chances
        eta, dispersion, zero = (self.interpolation @ movements).T
        if law.is_exponential:
            change = law._replace(eta=law.eta + eta).natural() - law.natural()
            return float(p * (v - p @ v / p.sum()) @ change * (law.is_discrete or law.size))
        moved = law.eta + eta, law.dispersion * np.exp(dispersion), law.zero + zero
        after = Law(law.family, law.link, *moved, law.size)
        gains = after.log_density(v[:, None]) - law.log_density(v[:, None])
        return float(p @ (gains.diagonal() - p @ gains))


def responses(law: Law) -> tuple[Floats, Floats]:
    """A row's possible responses, and their chances."""
    if law.is_discrete:
        v = np.union1d(0, np.arange(law.ask("ppf", _TAIL), law.ask("isf", _TAIL) + 2))
        chances = np.exp(law.log_density(v))
        return v[chances > _TAIL], chances[chances > _TAIL]
    scales: dict[str, Any] = {
        "beta": (special.logit, special.expit),
        "gaussian": (np.asarray, np.asarray),
    }
    there, back = scales.get(law.family, (np.log, np.exp))
    low, near, far, high = there(law.ask("ppf", np.array([1e-7, 0.16, 0.84, 1 - 1e-9])))
    step = 0.75 / np.sqrt(4 / (far - near) ** 2 + (law.family != "gaussian"))
    x = np.arange(min(high, 35) if law.family == "beta" else high, low, -step)
    v = back(x)
    widths = step * {"beta": v * (1 - v), "gaussian": 1}.get(law.family, v)
    return v, np.exp(law.log_density(v)) * widths


def row_of(fit: LaplaceFit, row: int) -> Row:
    """Many positive counts are interpolated, in the log of a shifted count."""
    given = (float(np.ravel(part)[0]) for part in fit.given.take(np.array([row])))
    law = Law(fit.family.name, fit.family.link, *given)
    v, chances = responses(law)
    if law.family == "poisson" and law.is_exponential:  # Lian's sum, in the same form
        y = fit.observed.y[row]
        v, chances = np.array([max(y - 1, 0), y]), np.full(2, 2 * y + _TAIL**2)
    if v.size <= _POINTS + 1 or not law.is_discrete or law.size > 1 + 1000 * law.is_exponential:
        return Row(law, v, chances, v, np.eye(v.size))
    logs, points = np.log(v[1:] + min(law.dispersion, 1)), chebyshev.chebpts1(_POINTS)
    inside = 2 * (logs - logs[0]) / (logs[-1] - logs[0]) - 1
    wanted, known = (chebyshev.chebvander(x, _POINTS - 1) for x in (inside, points))
    nodes = np.exp(logs[0] + (points + 1) / 2 * (logs[-1] - logs[0])) - min(law.dispersion, 1)
    interpolation = np.eye(v.size, 1 + _POINTS)
    interpolation[1:, 1:] = np.linalg.solve(known.T, wanted.T).T
    return Row(law, v, chances, np.append(v[0], nodes), interpolation)


def df_by_full_refits(model: mc.MixedModel) -> float:
    """The target of "local" for a model that needs no reduction, and has no repeated rows."""
    fit = fit_of(model).on_its_face()
    assert isinstance(fit, LaplaceFit)
    each = [row_of(fit, row) for row in range(fit.eta.size)]
    counts = [row.refitted.size for row in each]
    values = np.concatenate([r.refitted / (r.law.size if r.law.is_discrete else 1) for r in each])
    rows = np.repeat(np.arange(len(each)), counts)
    refitter = Refitter(fit, starts_of(fit, fit.curvature()), rows, values)
    moved = np.array(Workers(progress=False).map(refitter, np.arange(rows.size), ""), float)
    folded = np.isnan(moved[:, 0])  # Laplace's method has no optimum, and the parameters stay
    moved[folded] = 0
    at_fit = FixedRefitter(prepare(fit).objective, rows, values, np.empty(0))
    moved[folded, 0] = np.nan_to_num(at_fit(np.flatnonzero(folded)))
    parts = zip(each, np.split(moved, np.cumsum(counts)[:-1]), strict=True)
    return sum(row.df(own) for row, own in parts) + fit.counted_dispersions


def main() -> int:
    """Print a row for each model, and fail if an error is beyond the promise or `df_se`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the models whose names have one of these")
    words, shares = parser.parse_args().words or [""], []
    warnings.simplefilter("ignore", mc.MixedCaicWarning)
    print("| Model | Rows | Full refits | Error | df_se | Promised | Seconds |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, problem in PROBLEMS.items():
        if not any(word in name for word in words):
            continue
        model = problem.fit()
        began, local = time.perf_counter(), model.caic("local", progress=False)
        seconds = time.perf_counter() - began
        full = df_by_full_refits(local.reduced_model or model)
        error, promised = local.df - full, 0.02 + 2e-4 * full
        shares.append((abs(error) / promised, abs(error) / local.df_se))
        cells = f"{full:.4f} | {error:+.4f} | {local.df_se:.4f} | {promised:.4f} | {seconds:.2f}"
        print(f"| {name}{' †' * model.singular} | {model.nobs} | {cells} |", flush=True)
    of_promise, of_bound = np.max(shares, axis=0)
    print(f"\n† singular. The largest errors of {len(shares)} models are {of_promise:.0%} of the")
    print(f"promise, and {of_bound:.0%} of df_se.")
    return int(not max(of_promise, of_bound) <= 1)


if __name__ == "__main__":
    sys.exit(main())
