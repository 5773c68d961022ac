"""Time pieces of work in turns, and report them as `benchmarks.measurement` expects."""

import ctypes
import gc
import json
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Job = dict[str, Any]
Work = Callable[[], float]
"""What is timed. It returns its answer."""
Setup = Callable[[], Work]
"""What comes before each repeat, and is not timed."""

# Work that is compared closely gets this many turns, unless that takes longer than the patience.
FEWEST_ROUNDS = 4
PATIENCE_SECONDS = 5.0


def time_in_turns(setups: dict[str, Setup], seconds: float) -> None:
    """Repeat all the work for `seconds`, a round at a time, so that drift affects all alike.

    The first round gives the memory and the answer. Its time counts only if it is the only round.
    """
    started = time.perf_counter()
    firsts = {label: _first_run(label, setup) for label, setup in setups.items()}
    times: dict[str, list[float]] = {label: [] for label in setups}
    rounds = 1
    while (elapsed := time.perf_counter() - started) < seconds or (
        rounds < FEWEST_ROUNDS and elapsed < (PATIENCE_SECONDS if len(setups) > 1 else 2 * seconds)
    ):
        for label, setup in setups.items():
            times[label].append(_timed(setup())[0])
        rounds += 1
    for label, repeats in times.items():
        if repeats:
            _say(firsts[label] | {"seconds": statistics.median(repeats), "repeats": len(repeats)})


def prepare(label: str, setup: Setup) -> Work:
    """Set up some work, having said whose it is in case that fails."""
    _say({"prepare": label})
    return setup()


def _first_run(label: str, setup: Setup) -> dict[str, Any]:
    work = prepare(label, setup)
    _release_free_memory()
    baseline = _status_bytes("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    _say({"begin": label})
    seconds, answer = _timed(work)
    peak = _status_bytes("VmHWM")
    report = {"label": label, "seconds": seconds, "repeats": 1, "answer": answer}
    report |= {"peak_bytes": peak, "added_bytes": max(peak - baseline, 0)}
    _say(report)
    return report


def _timed(work: Work) -> tuple[float, float]:
    start = time.perf_counter()
    answer = float(work())
    return time.perf_counter() - start, answer


def _release_free_memory() -> None:
    """Return to the system what earlier work freed, so that it does not hide this work's need."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)


def _status_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition(f"{field}:")[2].split()[0])


def _say(message: dict[str, Any]) -> None:
    print(json.dumps(message), flush=True)
