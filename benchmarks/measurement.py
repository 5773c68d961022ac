"""Measure one case with one program, in a process of its own.

A worker takes its job as JSON in its one argument, and prints its measurement as JSON.
"""

import json
import os
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.cases import Case

OURS = "mixedcaic"
ROOT = Path(__file__).resolve().parents[1]

# A worker repeats its task until this much time has gone, and reports the median.
REPEAT_SECONDS = 2.0
THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Measurement:
    """The warm time of a task, the peak memory of its whole process, and its answer."""

    seconds: float
    peak_bytes: float
    answer: float


@dataclass(frozen=True)
class Failure:
    """Why a program gave no answer."""

    reason: str
    timed_out: bool = False


def export_data(case: Case, folder: Path) -> None:
    """Have R write the case's data into `folder`, where our worker reads it."""
    script = ROOT / "benchmarks" / "export_data.R"
    subprocess.run(["Rscript", script, folder, case.model.package, case.model.data], check=True)


def measure(
    case: Case, program: str, folder: Path, *, threads: int | None, timeout: float
) -> Measurement | Failure:
    """Run `case` with mixedcaic or a peer, on all cores unless `threads` limits them."""
    job = asdict(case.model) | {
        "task": case.task,
        "program": program,
        "folder": str(folder),
        "threads": threads,
        "repeat_seconds": REPEAT_SECONDS,
    }
    if program == OURS:
        worker = [sys.executable, "-m", "benchmarks.time_mixedcaic"]
    else:
        worker = ["Rscript", "benchmarks/time_r.R"]
    limits = dict.fromkeys(THREAD_VARIABLES, str(threads)) if threads else {}
    try:
        done = subprocess.run(
            [*worker, json.dumps(job)],
            cwd=ROOT,
            env=os.environ | limits,
            capture_output=True,
            text=True,
            timeout=timeout,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return Failure(f"no answer in {timeout:g} s", timed_out=True)
    if done.returncode != 0:
        return Failure(f"failed with status {done.returncode}\n{done.stderr.rstrip()}")
    return Measurement(**json.loads(done.stdout.splitlines()[-1]))
