"""Time whole processes that import, fit a model and print its cAIC."""

import statistics
import subprocess
import sys
import time
from dataclasses import replace
from tempfile import TemporaryDirectory

from benchmarks.entries import Entry, Threads
from benchmarks.machine import confined, environment
from benchmarks.measurement import failure_from
from benchmarks.models import Model
from benchmarks.results import Failure, Measurement, Outcome

ROUNDS = 3

PYTHON_SCRIPT = """
import mixedcaic as mc
print(mc.{fit}({formula!r}, mc.load_dataset({data!r}){family}).caic().caic)
print(open("/proc/self/status").read())
"""
R_SCRIPT = """
library(cAIC4)
writeLines(format(cAIC(lmer({formula}, {data}))$caic, digits = 15))
writeLines(readLines("/proc/self/status"))
"""


def measure_launches(model: Model, entries: list[Entry], threads: Threads) -> dict[str, Outcome]:
    """Launch the entries in turns, and take the median. A first launch happens once."""
    rounds = ROUNDS if entries[0].task == "launch" else 1
    turns = [[_launch(model, entry, threads) for entry in entries] for _ in range(rounds)]
    return {entry.label: _median(runs) for entry, *runs in zip(entries, *turns, strict=True)}


def _launch(model: Model, entry: Entry, threads: Threads) -> Outcome:
    with TemporaryDirectory() as empty:
        cache = {"NUMBA_CACHE_DIR": empty} if entry.task == "first launch" else {}
        start = time.perf_counter()
        try:
            done = subprocess.run(
                confined(_command(model, entry), threads),
                env=environment(threads) | cache,
                capture_output=True,
                text=True,
                timeout=entry.timeout,
                check=False,
            )
        except subprocess.TimeoutExpired:
            return Failure.time_out(entry.timeout)
        seconds = time.perf_counter() - start
    if done.returncode != 0:
        return failure_from(done.stderr, done.returncode)
    peak = 1024 * int(done.stdout.partition("VmHWM:")[2].split()[0])
    return Measurement(seconds, 1, float(done.stdout.split()[0]), peak, peak)


def _command(model: Model, entry: Entry) -> list[str]:
    if entry.program == "R":
        lines = R_SCRIPT.format(formula=model.formula, data=model.data).strip().splitlines()
        return ["Rscript", "-e", "; ".join(lines)]
    gaussian = model.family == "gaussian"
    script = PYTHON_SCRIPT.format(
        fit="fit_lmer" if gaussian else "fit_glmer",
        formula=model.formula,
        data=model.data,
        family="" if gaussian else f", family={model.family!r}",
    )
    return [sys.executable, "-c", script]


def _median(runs: list[Outcome]) -> Outcome:
    measured = [run for run in runs if isinstance(run, Measurement)]
    if len(measured) < len(runs):
        return next(run for run in runs if isinstance(run, Failure))
    seconds = statistics.median(run.seconds for run in measured)
    return replace(measured[-1], seconds=seconds, repeats=len(measured))
