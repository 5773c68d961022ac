"""Limiting the threads of BLAS.

numpy, scipy and CHOLMOD each load a BLAS with a thread pool of its own. On small matrices, or
beside our own threads, the pools only wait for each other: a fit on a busy machine took 25 times
as long. One thread also keeps every sum in one order, whatever `n_jobs` is.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def libraries() -> list[Any]:
    """The BLAS libraries in this process. Clear the cache after loading another."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limit:
    """The setting belongs to the process, so overlapping callers share the first one's limit."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def acquire(self) -> None:
        with self._lock:
            if not self._holders:
                self._before = [(library, library.get_num_threads()) for library in libraries()]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                for library, threads in self._before:
                    library.set_num_threads(threads)

    def after_fork(self) -> None:
        """Another thread may have held the lock, and it does not exist in the child."""
        self._lock = threading.Lock()


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.after_fork)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Run BLAS on the calling thread alone."""
    _LIMIT.acquire()
    try:
        yield
    finally:
        _LIMIT.release()
