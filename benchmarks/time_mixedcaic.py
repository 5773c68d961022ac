"""The worker that times mixedcaic on one job from `benchmarks.measurement`."""

import json
import resource
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd

import mixedcaic as mc
from mixedcaic.datasets import read_exported

Job = dict[str, Any]


def load(job: Job) -> pd.DataFrame:
    """Read the data that R exported for the job."""
    frame = read_exported(Path(job["folder"]), job["data"])
    for column in job["centred"]:
        values = frame[column].astype(float)
        frame[column] = values - values.mean()
    return frame


def run_once(job: Job, frame: pd.DataFrame) -> tuple[float, float]:
    """Do the task from a new fit, and return the seconds that it took and its answer."""
    start = time.perf_counter()
    model = (
        mc.fit_lmer(job["formula"], frame)
        if job["family"] == "gaussian"
        else mc.fit_glmer(job["formula"], frame, family=job["family"])
    )
    if job["task"] == "caic":
        start = time.perf_counter()
    if job["task"] == "fit":
        answer = model.criterion
    else:
        answer = model.caic(n_jobs=job["threads"], progress=False).caic
    return time.perf_counter() - start, answer


def peak_bytes() -> int:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(job: Job) -> None:
    """Warm up, repeat the task, and print the measurement."""
    frame = load(job)
    _, answer = run_once(job, frame)
    times: list[float] = []
    deadline = time.perf_counter() + job["repeat_seconds"]
    while not times or time.perf_counter() < deadline:
        times.append(run_once(job, frame)[0])
    seconds = statistics.median(times)
    print(json.dumps({"seconds": seconds, "peak_bytes": peak_bytes(), "answer": answer}))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
