"""Running many independent refits in chunks, with a progress bar and a prompt Ctrl-C."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, TypeVar

from lmm.errors import OptionError
from lmm.runtime.arrays import Ints
from lmm.runtime.blas import single_threaded_blas
from lmm.runtime.options import check_count, check_flag
from lmm.runtime.shipping import Outcome, Shipper, run_chunk

_Result = TypeVar("_Result")

# Ctrl-C waits for the chunks that are running, so they grow only until they take this long.
_CHUNK_SECONDS = 0.1

# Every chunk has its set-up, so the last ones are no more than this many times smaller.
_SHRINKAGE = 32

# A trip to another process costs milliseconds, so chunks for an executor are longer.
_REMOTE_CHUNK_SECONDS = 1.0

# Unless it is asked for, a progress bar appears only after this long.
_QUIET_SECONDS = 2.0


@dataclass(frozen=True)
class Workers:
    """How to run a loop: on an executor, or else on `n_jobs` threads. None or -1 is all cores."""

    n_jobs: int | None = None
    progress: bool | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if self.n_jobs not in (None, -1):
            check_count("n_jobs", self.n_jobs, 1)
        if self.progress is not None:
            check_flag("progress", self.progress)
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise OptionError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}; a dask "
                "client has one in client.get_executor()"
            )

    @property
    def threads(self) -> int:
        """The number of threads to use."""
        if self.n_jobs is not None and self.n_jobs > 0:
            return self.n_jobs
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1

    def map(
        self, task: Callable[[Ints], Sequence[_Result]], items: Ints, label: str, hint: str = ""
    ) -> list[_Result]:
        """Apply a task to chunks of the items, and return its results in the items' order.

        `hint` is shown beside the progress bar.
        """
        results: dict[int, Sequence[_Result]] = {}
        running: dict[Future[Outcome], slice] = {}
        sent, least, most = 0, 1, 1
        with ExitStack() as stack:
            progress = stack.enter_context(_Progress(label, hint, len(items), self.progress))
            crew: Shipper | _Threads
            if self.executor:
                crew, seconds = Shipper(self.executor, task), _REMOTE_CHUNK_SECONDS
            else:
                stack.enter_context(single_threaded_blas())
                pool = stack.enter_context(ThreadPoolExecutor(self.threads))
                crew, seconds = _Threads(pool, task, 2 * self.threads), _CHUNK_SECONDS
            stack.callback(lambda: [future.cancel() for future in running])
            while running or sent < len(items):
                while len(running) < crew.capacity and sent < len(items):
                    # Chunks shrink towards the end, so that the workers finish together.
                    size = min(most, max(least, (len(items) - sent) // crew.capacity))
                    chunk = slice(sent, sent + size)
                    running[crew.submit(items[chunk])], sent = chunk, chunk.stop
                for future in wait(running, _CHUNK_SECONDS, FIRST_COMPLETED).done:
                    chunk, outcome = running.pop(future), future.result()
                    if again := crew.follow_up(future, items[chunk]):
                        running[again] = chunk
                        continue
                    results[chunk.start], count = outcome.results, len(outcome.results)
                    most = max(1, int(count * min(seconds / outcome.seconds, 32)))
                    least = 1 + most // _SHRINKAGE
                    progress.advance(count)
        return [result for start in sorted(results) for result in results[start]]


@dataclass(frozen=True)
class _Threads:
    """This process's own threads, which share the task. Each has a chunk waiting."""

    pool: Executor
    task: Callable[[Ints], Sequence[Any]]
    capacity: int

    def submit(self, items: Ints) -> Future[Outcome]:
        return self.pool.submit(run_chunk, self.task, items)

    def follow_up(self, future: Future[Outcome], items: Ints) -> None:
        """A thread always has the task, so no chunk is sent again."""


class _Progress:
    """A progress bar on standard error, which costs nothing until it appears."""

    def __init__(self, label: str, hint: str, total: int, wanted: bool | None) -> None:
        delay = {None: _QUIET_SECONDS, True: 0.0, False: float("inf")}[wanted]
        self._label, self._total, self._due = label, total, time.monotonic() + delay
        self._hint, self._done = hint, 0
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

            counts = {"total": self._total, "initial": self._done}
            self._bar = tqdm(desc=self._label, unit="fit", postfix=self._hint, **counts)
