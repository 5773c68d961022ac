"""Fit problems that have rival optima, and compare with lme4's default fit and random starts."""

import argparse
import json
import subprocess
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from numpy.random import Generator

import mixedcaic as mc
from benchmarks.accuracy.rival_problems import Contest, contest, kind_of
from lmm.engine.optimise.point import Point, spherical_point
from lmm.model import fit_of

WORSE = 1e-4
"""A criterion higher by this much belongs to another optimum."""

_STARTS = 20
_MOST_MISSED = 0.005

# The starts were tuned on seeds below this, and from 10,000 on.
_UNTUNED = 4000

# Powers of ten between which random starts draw their variances, on the whitened scale.
_GAUSSIAN_RANGE, _LINK_RANGE = (-3, 4), (-2, 2)


def random_optima(model: mc.MixedModel, seed: int) -> list[float]:
    """The criteria at which local searches from random covariance matrices converge."""
    rng = np.random.default_rng([seed, _STARTS])
    ends = [
        fit_of(model).problem.solve(_random_start(rng, model), effort="local")
        for _ in range(_STARTS)
    ]
    return [end.criterion for end in ends if not end.failure]


def _random_start(rng: Generator, model: mc.MixedModel) -> Point:
    random = fit_of(model).problem.random
    powers = _GAUSSIAN_RANGE if model.family == "gaussian" else _LINK_RANGE
    start = spherical_point(random.blocks.dimension, 0.0, fit_of(model).point.free.copy())
    for t, (k, rank) in enumerate(zip(random.blocks.dimension, random.space.ranks, strict=True)):
        start.variance[t, :rank] = np.sort(10 ** rng.uniform(*powers, rank))[::-1]
        start.basis[t, :k, :k] = np.linalg.qr(rng.normal(size=(k, k)))[0]
    return start


def default_fits(problems: dict[int, Contest]) -> dict[int, float]:
    """lme4's criteria for the formulas that it knows, with NaN where it stops with an error."""
    jobs = {
        seed: vars(problem) | {"frame": problem.frame.to_dict("list")}
        for seed, problem in problems.items()
        if " s(" not in problem.formula and " rr(" not in problem.formula
    }
    with TemporaryDirectory() as folder:
        path = Path(folder) / "problems.json"
        path.write_text(json.dumps(list(jobs.values())), encoding="utf-8")
        command = ["Rscript", str(Path(__file__).with_name("default_fits.R")), str(path)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return dict(zip(jobs, map(float, output.split()), strict=True))


def findings(seed: int, problem: Contest, lme4: float) -> dict[str, bool]:
    """The columns of the table that one problem counts in."""
    model = problem.fit()
    optima = random_optima(model, seed)
    best = min(optima, default=np.inf)
    return {
        "Problems": True,
        "Rivals seen": max(optima, default=-np.inf) > min(best, model.criterion) + WORSE,
        "Not converged": not model.converged,
        "Above random starts": model.criterion > best + WORSE,
        "Below random starts": model.criterion < best - WORSE,
        "Fitted by lme4": not np.isnan(lme4),
        "Above lme4": model.criterion > lme4 + WORSE,
        "Below lme4": model.criterion < lme4 - WORSE,
    }


def print_table(found: pd.DataFrame) -> None:
    """The counts by kind of problem, and the seeds of those on which we are beaten."""
    counts = found.groupby(lambda seed: kind_of(seed).__name__, sort=False).sum()
    counts.loc["all"] = counts.sum()
    print(f"| Kind | {' | '.join(counts.columns)} |\n|---|{'--:|' * counts.shape[1]}")
    for kind, *row in counts.itertuples():
        print(f"| {kind.replace('_', ' ')} | {' | '.join(map(str, row))} |")
    for column in ("Above random starts", "Above lme4"):
        print(f"\n{column}: seeds {found.index[found[column]].tolist()}")


def main() -> int:
    """Print the table, and fail if lme4 ever does better, or random starts do too often."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--first", type=int, default=_UNTUNED, help="the first problem's seed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mc.MixedCaicWarning)
    seeds = range(arguments.first, arguments.first + arguments.problems)
    problems = {seed: contest(seed) for seed in seeds}
    lme4 = default_fits(problems)
    rows = [findings(seed, problems[seed], lme4.get(seed, np.nan)) for seed in seeds]
    found = pd.DataFrame(rows, index=seeds)
    print_table(found)
    return int(found["Above lme4"].any() or found["Above random starts"].mean() >= _MOST_MISSED)


if __name__ == "__main__":
    sys.exit(main())
