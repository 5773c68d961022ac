"""The worker that times a Python peer's fit. It runs in the peers' own environment."""

import json
import sys
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.workers.frames import read_frame
from benchmarks.workers.matrices import dense_X, group_codes, response
from benchmarks.workers.timing import Job, time_in_turns

# statsmodels has no bar terms: it takes one grouping factor, and variance components within it.
MIXEDLM_ARGUMENTS: dict[str, dict[str, Any]] = {
    "sleepstudy": {"formula": "Reaction ~ Days", "groups": "Subject", "re_formula": "Days"},
    "Penicillin": {
        "formula": "diameter ~ 1",
        "groups": "everything",
        "vc_formula": {"plate": "0 + plate", "sample": "0 + sample"},
    },
    "Chem97": {
        "formula": "score ~ gcsecnt",
        "groups": "lea",
        "re_formula": "1",
        "vc_formula": {"school": "0 + C(school.astype(str))"},
    },
}


def fit_glmm(glmm: Any, job: Job, frame: pd.DataFrame) -> float:
    """The criterion from glmm, without the tests that the others do not compute."""
    options = {"nagq": job["nagq"], "satterthwaite": False, "anova_test": "Wald"}
    fit = glmm.fit(frame, job["formula"], job["family"], **options)
    return -2 * float(fit.loglik)


def fit_gpboost(gpboost: Any, job: Job, frame: pd.DataFrame) -> float:
    """The ML criterion from gpboost, whose default for crossed factors is its iterative method."""
    formula = job["formula"]
    likelihood = {"gaussian": "gaussian", "binomial": "bernoulli_logit"}[job["family"]]
    model = gpboost.GPModel(group_data=group_codes(formula, frame), likelihood=likelihood)
    model.fit(y=response(formula, frame), X=dense_X(formula, frame))
    return 2 * float(model.get_current_neg_log_likelihood())


def fit_mixedlm(mixedlm: Any, job: Job, frame: pd.DataFrame) -> float:
    """The criterion from mixedlm."""
    if job["family"] == "gaussian":
        fit = mixedlm.lmer(job["formula"], frame)
    else:
        family = getattr(mixedlm.families, job["family"].title())()
        fit = mixedlm.glmer(job["formula"], frame, family, nAGQ=job["nagq"])
    return -2 * float(fit.logLik())


def fit_statsmodels(api: Any, job: Job, frame: pd.DataFrame) -> float:
    """The criterion from statsmodels' MixedLM."""
    model = api.mixedlm(data=frame.assign(everything=0), **MIXEDLM_ARGUMENTS[job["data"]])
    return -2 * float(model.fit().llf)


PEERS = {
    "glmm": ("glmm", fit_glmm),
    "gpboost": ("gpboost", fit_gpboost),
    "mixedlm": ("mixedlm", fit_mixedlm),
    "statsmodels": ("statsmodels.formula.api", fit_statsmodels),
}


def main(job: Job) -> None:
    """Time the job's one entry."""
    (entry,) = job["entries"]
    module, fit = PEERS[entry["program"]]
    work = partial(fit, import_module(module), job, read_frame(Path(entry["data"])))
    time_in_turns({entry["label"]: lambda: work}, job["seconds"])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
