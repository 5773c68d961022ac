"""Running a task's chunks on any executor, while sending the task to each process only once.

An executor cannot be told where to put data. So a chunk travels with only the task's name, and a
process that does not know the name says so and is sent the task. A worker that replaces a lost one
asks in the same way.
"""

import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from functools import cache
from typing import Any, NamedTuple

from lmm.runtime.arrays import Ints
from lmm.runtime.blas import single_threaded_blas

# A worker remembers this many tasks, so that a few callers can share a cluster.
_REMEMBERED = 4
_tasks: dict[str, Callable[[Ints], Sequence[Any]]] = {}
_tasks_lock = threading.Lock()


class Outcome(NamedTuple):
    """The results for a chunk, or none if the process lacked the task; and who sends them."""

    results: Sequence[Any]
    seconds: float
    process: str = ""
    thread: int = 0


def run_chunk(task: Callable[[Ints], Sequence[Any]], items: Ints) -> Outcome:
    """Apply the task, and time it."""
    start = time.perf_counter()
    return Outcome(task(items), max(time.perf_counter() - start, 1e-9))


class Shipper:
    """The caller's side. It learns how many workers there are from the answers."""

    def __init__(self, executor: Executor, task: Callable[[Ints], Sequence[Any]]) -> None:
        self._executor, self._name = executor, uuid.uuid4().hex
        self._pickled = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        self._workers: set[tuple[str, int]] = set()
        self._deliveries: dict[Future[Outcome], str] = {}

    @property
    def capacity(self) -> int:
        """How many chunks to keep in flight: enough to reach workers that are not yet known."""
        return 2 * len(self._workers) + 1

    def submit(self, items: Ints, pickled: bytes | None = None) -> Future[Outcome]:
        """Send a chunk. Its ticket keeps an executor from answering with a cached result."""
        return self._executor.submit(_run_by_name, self._name, pickled, items, uuid.uuid4().hex)

    def follow_up(self, future: Future[Outcome], items: Ints) -> Future[Outcome] | None:
        """Send a chunk again if it was not run: with the task, unless that is on its way."""
        outcome = future.result()
        self._deliveries.pop(future, None)
        self._workers.add((outcome.process, outcome.thread))
        if len(outcome.results):
            return None
        if outcome.process in self._deliveries.values():
            return self.submit(items)
        delivery = self.submit(items, self._pickled)
        self._deliveries[delivery] = outcome.process
        return delivery


def _run_by_name(name: str, pickled: bytes | None, items: Ints, ticket: str) -> Outcome:
    with _tasks_lock:
        if pickled is not None and name not in _tasks:
            _tasks[name] = pickle.loads(pickled)
            for old in list(_tasks)[:-_REMEMBERED]:
                del _tasks[old]
        task = _tasks.get(name)
    with single_threaded_blas():
        outcome = Outcome((), 0.0) if task is None else run_chunk(task, items)
    return outcome._replace(process=_process_name(os.getpid()), thread=threading.get_ident())


@cache
def _process_name(pid: int) -> str:
    """Unique across machines, which a process id is not."""
    return uuid.uuid4().hex
