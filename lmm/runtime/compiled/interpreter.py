"""Running kernels as plain Python, for as long as that is quicker than compiling them.

Compiling takes as long as a few dozen interpreted fits of a small model. So until their code is in
the cache, kernels are interpreted, up to a fixed amount of work in a process. No clock is involved,
so a program switches at the same call on every run. The results differ only by rounding.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import update_wrapper
from typing import Any

import numpy as np
from numba import types

# Work is counted as the elements of the arrays that a kernel is given. This many take about a tenth
# of the time of compiling, and serve a Gaussian model with a few hundred effects.
_ALLOWANCE = 1_000_000


class NotCompiledError(Exception):
    """The cache has no code for a call that could be interpreted."""


class _Thread(threading.local):
    probing = False  # whether a miss in the cache should raise, rather than compile
    interpreting = False


class _Process:
    left = _ALLOWANCE


_THREAD = _Thread()


def compile_from_now_on() -> None:
    """End the interpreting in this process, as before a long loop."""
    _Process.left = 0


@contextmanager
def compiling() -> Iterator[None]:
    """Let a miss be compiled, for a routine that machine code is about to call."""
    probing, _THREAD.probing = _THREAD.probing, False
    try:
        yield
    finally:
        _THREAD.probing = probing


def report_miss() -> None:
    """The cache calls this before it lets numba compile."""
    if _THREAD.probing:
        raise NotCompiledError


class Kernel:
    """A function and its compiled form. To compiled callers it is only the latter."""

    def __init__(self, function: Callable[..., Any], compiled: Any) -> None:
        update_wrapper(self, function)
        self.function, self.compiled, self._missed = function, compiled, False
        self._numba_type_ = types.Dispatcher(compiled)

    def __call__(self, *arguments: Any) -> Any:
        if _THREAD.interpreting:
            return self.function(*arguments)
        if not _Process.left:
            return self.compiled(*arguments)
        if not self._missed:
            _THREAD.probing = True
            try:
                return self.compiled(*arguments)
            except NotCompiledError:
                self._missed = True
            finally:
                _THREAD.probing = False
        return self._interpret(arguments)

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        """Python raises where machine code gives NaN or infinity, and that call is left to it."""
        arrays = list(_arrays_in(arguments))
        _Process.left = max(_Process.left - sum(array.size for array in arrays), 0)
        if _Process.left:
            before = [(array, array.copy()) for array in arrays if array.flags.writeable]
            _THREAD.interpreting = True
            try:
                with np.errstate(all="ignore"):
                    return _plain(self.function(*arguments))
            except (ArithmeticError, ValueError):
                compile_from_now_on()
                for array, values in before:
                    array[...] = values
            finally:
                _THREAD.interpreting = False
        return self.compiled(*arguments)


def _plain(value: Any) -> Any:
    """Python's numbers in place of numpy's, as compiled code returns them."""
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def _arrays_in(values: tuple[Any, ...]) -> Iterator[np.ndarray[Any, Any]]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from _arrays_in(value)
