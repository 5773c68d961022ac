"""The worker that times mixedcaic."""

import json
import sys
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mixedcaic as mc
from benchmarks.entries import FROM_A_FIT
from benchmarks.workers.frames import read_frame
from benchmarks.workers.matrices import dense_X
from benchmarks.workers.timing import Job, Work, prepare, time_in_turns
from lmm.runtime.compiled import compile_from_now_on


class Tasks:
    """Sets up the work of a job's entries.

    A task that starts from a fitted model takes the one that was just timed, if there is one, so
    that large models are not fitted twice. No model is used by more than one such task.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self.wanted_backends = {e["backend"] for e in job["entries"] if e["task"] in FROM_A_FIT}
        self.unused: mc.MixedModel | None = None

    def setup(self, entry: dict[str, Any], frame: pd.DataFrame) -> Work:
        fit = partial(self._fit, frame, entry["backend"])
        options: dict[str, Any] = {"n_jobs": self.job["threads"], "progress": False}
        model, self.unused = self.unused, None
        match entry["task"]:
            case "fit":
                return lambda: self._keep(fit(), entry).criterion
            case "fit+caic":
                return lambda: fit().caic(**options).caic
            case "search":
                return lambda: mc.step_caic(fit(), **self.job["search"]["options"], **options).caic
            case "X'X":
                X = dense_X(self.job["formula"], frame)
                return lambda: float(np.trace(X.T @ X))
        fitted = model or fit()
        match entry["task"]:
            case "caic":
                return lambda: fitted.caic(**options).caic
            case "sampled":
                options |= {"method": "sampled", "seed": 1}
                return lambda: fitted.caic(**options).caic
            case "summary":
                return partial(_summarise, fitted)
            case "refit":
                newresp = frame["newresp"].to_numpy()
                return lambda: fitted.refit(newresp).criterion
        raise ValueError(f"there is no task {entry['task']!r}")

    def _fit(self, frame: pd.DataFrame, backend: Any) -> mc.MixedModel:
        if self.job["family"] == "gaussian" and not self.job["link"]:
            options = {name: self.job[name] for name in ("reml", "correlation", "dispformula")}
            return mc.fit_lmer(self.job["formula"], frame, backend=backend, **options)
        options = {x: self.job[x] for x in ("family", "link", "dispformula", "ziformula", "nagq")}
        return mc.fit_glmer(self.job["formula"], frame, backend=backend, **options)

    def _keep(self, model: mc.MixedModel, entry: dict[str, Any]) -> mc.MixedModel:
        if entry["backend"] in self.wanted_backends:
            self.unused = model
        return model


def _summarise(model: mc.MixedModel) -> float:
    """Take `vcov` and the text of the summary. The answer is the sum of the variances."""
    variances = model.vcov.to_numpy().trace()
    str(model.summary())
    return float(variances)


def main(job: Job) -> None:
    """Load the compiled code by doing each entry once, then time them all."""
    compile_from_now_on()
    warnings.simplefilter("ignore", mc.MixedCaicWarning)
    read = cache(read_frame)
    entries = job["entries"]
    tasks = Tasks(job)
    for entry in entries:
        prepare(entry["label"], partial(tasks.setup, entry, read(Path(job["warm_up"]))))()
    tasks.unused = None
    setups = {e["label"]: partial(tasks.setup, e, read(Path(e["data"]))) for e in entries}
    time_in_turns(dict(setups), job["seconds"])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
