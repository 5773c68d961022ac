"""Hold the df to its definition on untidy designs, and to itself under other spellings. No R."""

import argparse
import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

import mixedcaic as mc
from benchmarks.accuracy.residual_designs import residual_problem
from benchmarks.accuracy.untidy_designs import Untidy, structured_problem, untidy_problem
from lmm.engine.ridges.directions import Ridges
from lmm.model import fit_of
from lmm.runtime.arrays import Floats

FAULT = "FAULT: "
_RIVALS = "as some refits have rival optima"
_KINDS = {"": untidy_problem, "structured": structured_problem, "correlated": residual_problem}
_DF = 0.01
_SAME_CAIC = 1e-3
_SAME_CRITERION = 1e-5

# In residual standard deviations. The shorter steps are for a fit that is about to change its rank.
_STEPS = (2e-3, 2e-4, 3e-5)

# On the scale of the linear predictor.
_SAME_FIT = 1e-4


def findings(problem: Untidy) -> Iterator[str]:
    """What kind of fit a problem has, and how its df compares."""
    try:
        model = problem.fit(problem.spellings[0])
    except mc.DataError as error:
        hidden = re.search("from the residual variance|the residuals' .* cannot be", str(error))
        yield "fit: refused, as R is not identified" if hidden else f"{FAULT}fit: {error}"
        return
    if not model.converged:
        yield "fit: not converged, with a warning"
        return
    open_ended = "unidentified parameters" if fit_of(model).problem.ridges.count else "identified"
    yield f"fit: {'singular' if model.singular else 'not singular'}, {open_ended}"
    try:
        result = model.caic(n_jobs=1, progress=False)
    except mc.ConvergenceError as error:
        yield _refusal(problem, model, error)
        return
    yield _reduction(problem, model, result.reduced_model)
    if problem.family == "gaussian":
        yield (of_df := _against_differences(problem, model, model.caic("exact").df))
    else:
        yield (of_df := _against_cold_refits(problem, result.reduced_model or model, result.df))
    yield _against_spellings(problem, model, result.caic, rivals=_RIVALS in of_df)


def _refusal(problem: Untidy, model: mc.MixedModel, error: Exception) -> str:
    if problem.family == "gaussian" and "are possible" in str(error):
        df = _divergence(problem, model, _STEPS[1])
        if not model.X.shape[1] + 1 <= df <= model.nobs:
            return "df: refused as impossible, and differences agree that it is"
    return f"{FAULT}df: {str(error).partition('because')[2] or error}"


def _reduction(problem: Untidy, model: mc.MixedModel, reduced: mc.MixedModel | None) -> str:
    if reduced is None:
        return f"{FAULT}reduced: missing" if model.singular else "reduced: not needed"
    if reduced.singular or not _same_fit(model, reduced):
        return f"{FAULT}reduced: not the same fit, or still singular"
    if not _same_fit(
        model, afresh := replace(problem, correlation=reduced.correlation).fit(reduced.formula)
    ):
        return _another_fit("reduced: its formula", reduced, afresh)
    return "reduced: the same fit, which its formula gives too"


def _against_differences(problem: Untidy, model: mc.MixedModel, df: float) -> str:
    if any(abs(df - _divergence(problem, model, step)) < _DF for step in _STEPS):
        return "df: equals central differences"
    long, short = (_divergence(problem, model, _STEPS[0] / k) for k in (1, 2))
    if abs(df - (4 * short - long) / 3) < _DF:
        return "df: equals central differences, once they are extrapolated to no step"
    if abs(df - _divergence(problem, model, _STEPS[0], fresh=True)) < _DF:
        return "df: equals central differences of fresh fits, where those from the fit drift"
    return f"{FAULT}df: differs from central differences"


def _divergence(problem: Untidy, model: mc.MixedModel, step: float, fresh: bool = False) -> float:
    """tr(dy_hat / dy) and R's parameters. Unless fresh, refits start at the fit, ridges off."""
    fit = fit_of(model)
    naive = replace(fit.problem, ridges=Ridges(fit.problem.ridges.directions[:0]))

    def fitted(y: Floats) -> Floats:
        if fresh:
            return fit.problem.with_values(y).solve().eta
        return naive.with_values(y).solve(fit.point, effort="local").eta

    y, changes = fit.observed.y, np.diag(step * model.sigma / np.sqrt(problem.frame["w"]))
    return fit.without_void().problem.dispersions + float(
        sum((fitted(y + h) - fitted(y - h))[i] / (2 * h[i]) for i, h in enumerate(changes))
    )


def _against_cold_refits(problem: Untidy, model: mc.MixedModel, df: float) -> str:
    """Lian's sum, or the paper's for Bernoulli responses, from refits of the usual kind."""
    if not model.ranef and not model.edf.index[1:].size:
        return "df: that of a GLM"
    y, eta, mu = problem.frame["y"].to_numpy(), model.predict(), model.fitted.to_numpy()
    counts = problem.family == "poisson"
    changes, factors = (-np.ones_like(y), y) if counts else (1 - 2 * y, mu * (1 - mu) * (2 * y - 1))
    total, rivals = 0.0, False
    for i in np.flatnonzero(factors):
        refitted = model.refit(y + changes * (np.arange(y.size) == i))
        if not refitted.converged:
            return "df: not compared, as a changed response is separated"
        total += factors[i] * (eta.iloc[i] - refitted.predict().iloc[i])
        nearby = fit_of(refitted).problem.solve(fit_of(model).point, effort="local")
        rivals |= abs(nearby.criterion - refitted.criterion) > _SAME_CRITERION
    if abs(df - total) < _DF:
        return "df: equals cold refits"
    if rivals:
        return f"df: differs by {abs(df - total):.2f}, {_RIVALS}"
    return f"{FAULT}df: differs from cold refits"


def _against_spellings(problem: Untidy, model: mc.MixedModel, caic: float, *, rivals: bool) -> str:
    for formula in problem.spellings[1:]:
        other = problem.fit(formula)
        if not (other.converged and _same_fit(model, other)):
            return _another_fit("spellings: one", model, other)
        if (gap := abs(other.caic(n_jobs=1, progress=False).caic - caic)) > _SAME_CAIC:
            finding = f"spellings: the same fit, but a cAIC {gap:.3f} apart"
            return f"{finding}, {_RIVALS}" if rivals else FAULT + finding
    return "spellings: the same fit and cAIC"


def _another_fit(subject: str, model: mc.MixedModel, other: mc.MixedModel) -> str:
    """A rival optimum is the optimiser's miss, which `rival_optima` holds to its own target."""
    if other.converged and abs(other.criterion - model.criterion) > _SAME_CRITERION:
        return f"{subject} ends at a rival optimum"
    if other.criterion < model.criterion and "to a singular" in (fit_of(other).failure or ""):
        return f"{subject} runs to a singular R that is more likely, with a warning"
    return f"{FAULT}{subject} gives another fit"


def _same_fit(one: mc.MixedModel, other: mc.MixedModel) -> bool:
    return bool((one.predict() - other.predict()).abs().max() < _SAME_FIT)


def examine(job: tuple[int, str]) -> list[str]:
    """The findings for a seed and a family, which may be such as "structured poisson"."""
    seed, (kind, _, family) = job[0], job[1].rpartition(" ")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.MixedCaicWarning)
        try:
            return list(findings(_KINDS[kind](seed, family)))
        except mc.MixedCaicError as error:
            return [f"{FAULT}{type(error).__name__}: {str(error)[-70:]}"]


def main() -> int:
    """Print the counts as a table, and fail if anything is at fault."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gaussian", type=int, default=2000)
    parser.add_argument("--poisson", type=int, default=50)
    parser.add_argument("--binomial", type=int, default=50)
    for name, count in {
        "structured gaussian": 500,
        "structured poisson": 25,
        "structured binomial": 25,
        "correlated gaussian": 300,
    }.items():
        option = "--" + name.replace(" ", "-")
        parser.add_argument(option, type=int, default=count, dest=name, metavar="N")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    parser.add_argument("--jobs", type=int, default=None)
    counts = vars(parser.parse_args())
    first, processes = counts.pop("first"), counts.pop("jobs")
    jobs = [(first + k, family) for family, count in counts.items() for k in range(count)]
    seeds = defaultdict(list)
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        for (seed, family), found in zip(jobs, pool.map(examine, jobs, chunksize=5), strict=True):
            for finding in found:
                seeds[family, finding].append(seed)
    print("| Family | Finding | Problems | First seeds |\n|---|---|--:|---|")
    for (family, finding), found_in in sorted(seeds.items()):
        print(f"| {family} | {finding} | {len(found_in)} | {', '.join(map(str, found_in[:12]))} |")
    return any(finding.startswith(FAULT) for _, finding in seeds)


if __name__ == "__main__":
    sys.exit(main())
