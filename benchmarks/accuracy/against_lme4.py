"""Fit random problems with mixedcaic and with lme4, and count how the answers compare."""

import argparse
import json
import subprocess
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mixedcaic as mc
from benchmarks.accuracy.problems import Problem, random_problem
from caic.boundary import reduce
from lmm.model import fit_of

_CRITERION = 1e-4
_DF = 1e-3
_FAULT = "FAULT: "


def ask_r(problems: list[Problem], models: list[mc.MixedModel]) -> list[dict[str, Any]]:
    """lme4's and cAIC4's answers, as lme4.R describes them."""
    jobs = [
        vars(problem)
        | {
            "frame": problem.frame.to_dict("list"),
            "reduced": reduce(fit_of(model), "drop").formula,
            "plain": problem.plain,
            "estimates": [*model.theta, *([] if model.family == "gaussian" else model.fixef)],
        }
        for problem, model in zip(problems, models, strict=True)
    ]
    with TemporaryDirectory() as folder:
        path = Path(folder) / "problems.json"
        path.write_text(json.dumps(jobs), encoding="utf-8")
        command = ["Rscript", str(Path(__file__).with_name("lme4.R")), str(path)]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [json.loads(line) for line in output.splitlines()]


def findings(problem: Problem, model: mc.MixedModel, r: dict[str, Any]) -> Iterator[str]:
    """One line for each of the criterion, the claim of convergence, and the Gaussian df."""
    gap = None if r["criterion"] is None else model.criterion - r["criterion"]
    if gap is None:
        yield "criterion: lme4 stopped with an error"
    elif gap > _CRITERION:
        yield _FAULT + "criterion: worse than lme4's"
    else:
        yield "criterion: " + ("lower than lme4's" if gap < -_CRITERION else "the same as lme4's")

    if not model.converged:
        yield "convergence: not claimed, with a warning"
    elif r["at_ours"] is None or r["polished"] is None:
        yield "convergence: claimed, but lme4's inner iteration fails at our estimates"
    elif abs(r["at_ours"] - model.criterion) > _CRITERION:
        yield _FAULT + "convergence: claimed, but lme4's criterion at our estimates is not ours"
    elif r["at_ours"] - r["polished"] > _CRITERION:
        yield _FAULT + "convergence: claimed, but lme4's optimiser goes lower from our estimates"
    else:
        yield "convergence: claimed, and lme4's optimiser gains nothing from our estimates"

    if problem.family == "gaussian":
        yield _df_finding(problem, model, r, same_optimum=gap is not None and abs(gap) < _CRITERION)


def _df_finding(
    problem: Problem, model: mc.MixedModel, r: dict[str, Any], same_optimum: bool
) -> str:
    if not problem.plain:
        return "df: not compared, as cAIC4 mishandles weights and offsets"
    result = model.caic(boundary="drop")
    used = result.reduced_model or model
    own, reduced = (
        df is not None and abs(df - result.df) < _DF for df in (r["df"], r["reduced_df"])
    )
    if own:
        return "df: the same as cAIC4's"
    if reduced and model.singular:
        return "df: the same once cAIC4 is given the reduced model; lme4 missed an exact zero"
    if not used.ranef:
        return "df: that of a linear model, where cAIC4 does not count sigma or misses the zeros"
    if max(table.shape[1] for table in used.ranef.values()) > 2:
        return "df: differs, as cAIC4 is wrong for three or more correlated effects"
    if not same_optimum and not model.singular:
        return "df: differs, as lme4 stopped short of the optimum"
    return _FAULT + "df: differs from cAIC4's"


def main() -> int:
    """Print the counts as a table, and fail if anything is unexplained."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=600)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mc.MixedCaicWarning)
    problems = [random_problem(arguments.first + k) for k in range(arguments.problems)]
    models = [problem.fit() for problem in problems]
    seeds = defaultdict(list)
    for problem, model, r in zip(problems, models, ask_r(problems, models), strict=True):
        for finding in findings(problem, model, r):
            seeds[finding].append(problem.seed)
    print(f"{len(models)} problems, {sum(model.singular for model in models)} of them singular\n")
    print("| Finding | Problems | First seeds |\n|---|--:|---|")
    for finding, found in sorted(seeds.items()):
        print(f"| {finding} | {len(found)} | {', '.join(map(str, found[:8]))} |")
    return any(finding.startswith(_FAULT) for finding in seeds)


if __name__ == "__main__":
    sys.exit(main())
