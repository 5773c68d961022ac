"""Limiting the threads of BLAS.

numpy, scipy and CHOLMOD each load a BLAS with a thread pool of its own. On small matrices, or
beside our own threads, the pools only wait for each other: a fit on a busy machine took 25 times
as long. One thread also keeps every sum in one order, whatever `n_jobs` is.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController


class Libraries(NamedTuple):
    """The BLAS libraries in this process. The kernels call scipy's."""

    for_kernels: list[Any]
    others: list[Any]


@cache
def libraries() -> Libraries:
    """Clear the cache after loading another library."""
    loaded = ThreadpoolController().select(user_api="blas").lib_controllers
    bundled = [x for x in loaded if {"scipy", "scipy.libs"} & {*Path(x.filepath).parts[-3:]}]
    for_kernels = bundled or list(loaded)
    return Libraries(for_kernels, [x for x in loaded if x not in for_kernels])


class _Limit:
    """The setting belongs to the process, so overlapping callers share the first one's limit."""

    def __init__(self, chosen: Callable[[], list[Any]]) -> None:
        self._chosen, self._holders = chosen, 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with _lock:
            if not self._holders:
                self._before = [(library, library.get_num_threads()) for library in self._chosen()]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with _lock:
            self._holders -= 1
            if not self._holders:
                for library, threads in self._before:
                    library.set_num_threads(threads)


_lock = threading.Lock()
_KERNELS = _Limit(lambda: libraries().for_kernels)
_OTHERS = _Limit(lambda: libraries().others)

if hasattr(os, "register_at_fork"):  # so that no child inherits the lock while it is held
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Run every BLAS on the calling thread alone."""
    with _KERNELS, _OTHERS:
        yield


def one_blas_pool() -> AbstractContextManager[None]:
    """Leave its threads only to the BLAS that the kernels call."""
    return _OTHERS
