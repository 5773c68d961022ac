"""Running many independent refits on threads, with a progress bar and a prompt Ctrl-C."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from lmm.arrays import Ints
from lmm.blas import single_threaded_blas
from lmm.options import check_count, check_flag

_Result = TypeVar("_Result")

# Ctrl-C waits for the chunks that are running, so they grow only until they take this long.
_CHUNK_SECONDS = 0.1

# Unless it is asked for, a progress bar appears only after this long.
_QUIET_SECONDS = 2.0


@dataclass(frozen=True)
class Workers:
    """How to run a loop. `n_jobs` of None or -1 means all cores."""

    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_jobs not in (None, -1):
            check_count("n_jobs", self.n_jobs, 1)
        if self.progress is not None:
            check_flag("progress", self.progress)

    @property
    def threads(self) -> int:
        """The number of threads to use."""
        if self.n_jobs is not None and self.n_jobs > 0:
            return self.n_jobs
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1

    def map(
        self, task: Callable[[Ints], Sequence[_Result]], items: Ints, label: str
    ) -> list[_Result]:
        """Apply a task to chunks of the items, and return its results in the items' order."""
        threads, results = self.threads, {}
        running: dict[Future[tuple[Sequence[_Result], float]], int] = {}
        sent, size = 0, 1
        with (
            single_threaded_blas(),
            ThreadPoolExecutor(threads) as pool,
            _Progress(label, len(items), self.progress) as progress,
        ):
            while running or sent < len(items):
                while len(running) < threads and sent < len(items):
                    # Chunks shrink towards the end, so that the threads finish together.
                    count = min(size, -((sent - len(items)) // threads))
                    running[pool.submit(_timed, task, items[sent : sent + count])] = sent
                    sent += count
                for future in wait(running, _CHUNK_SECONDS, FIRST_COMPLETED).done:
                    chunk, seconds = future.result()
                    results[running.pop(future)] = chunk
                    size = max(1, int(len(chunk) * min(_CHUNK_SECONDS / seconds, 32)))
                    progress.advance(len(chunk))
        return [result for start in sorted(results) for result in results[start]]


def _timed(task: Callable[[Ints], _Result], items: Ints) -> tuple[_Result, float]:
    start = time.perf_counter()
    return task(items), max(time.perf_counter() - start, 1e-9)


class _Progress:
    """A progress bar on standard error, which costs nothing until it appears."""

    def __init__(self, label: str, total: int, wanted: bool | None) -> None:
        delay = {None: _QUIET_SECONDS, True: 0.0, False: float("inf")}[wanted]
        self._label, self._total, self._due = label, total, time.monotonic() + delay
        self._done = 0
        self._bar: Any = None

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._label, total=self._total, initial=self._done, unit="fit")
