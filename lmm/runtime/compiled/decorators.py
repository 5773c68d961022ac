"""The kinds of compiled function.

All are serial and release the GIL: parallel work runs them on a thread pool, since numba's own
threading is not safe under forks or concurrent callers.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from lmm.runtime.compiled.cache import KernelCache
from lmm.runtime.compiled.folders import cache_folders, has_room
from lmm.runtime.compiled.interpreter import Kernel, compiling
from lmm.runtime.compiled.pipeline import Compact, Vectorising, jit_enabled
from lmm.runtime.console import say

_Function = TypeVar("_Function", bound=Callable[..., Any])

_FOLDERS = cache_folders()

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and that works only in the arrays it is given.

    Without allocation there is no reference counting, which threads would contend for.
    """
    return _compile(function, _nrt=False, pipeline_class=Compact)


def builder(function: _Function) -> _Function:
    """Compile a function that Python calls, and that allocates its results."""
    return _compile(function, _nrt=True, pipeline_class=Compact)


def routine(function: _Function) -> _Function:
    """Compile a function that only kernels call. It allocates nothing."""
    return _register(function, pipeline_class=Compact)


def streaming(function: _Function) -> _Function:
    """Compile a routine whose loops run through long arrays, and are worth vectorising."""
    return _register(function, pipeline_class=Vectorising)


def inline(function: _Function) -> _Function:
    """Compile a routine into its callers, to spare the cost of a call. It calls no `routine`."""
    return _register(function, forceinline=True)


def addressable(
    function: Callable[..., Any], arguments: tuple[Any, ...], *, vectorised: bool
) -> Any:
    """The machine code of a routine on its own, from the cache if that has it."""
    pipeline = Vectorising if vectorised else Compact
    compiled = cast(Kernel, _compile(function, _nrt=False, pipeline_class=pipeline)).compiled
    with compiling():
        compiled.compile(arguments)
    return compiled.overloads[arguments]


def _register(function: _Function, **options: Any) -> _Function:
    return cast(_Function, register_jitable(_nrt=False, **_OPTIONS, **options)(function))


def _compile(function: _Function, **options: Any) -> _Function:
    with jit_enabled():
        compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    compiled._cache = KernelCache(function, _FOLDERS)
    return cast(_Function, Kernel(function, compiled))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says, once in a process, why a call is taking seconds."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith(("lmm.", "glmm.")):
            self.given = True
            after = (
                "Later runs reuse them."
                if any(map(has_room, _FOLDERS))
                else "Set NUMBA_CACHE_DIR to a writable folder with room, to keep them."
            )
            say(f"mixedcaic: compiling numerical kernels. {after}\n")

    def on_end(self, ended: Any) -> None:
        """Nothing is said at the end."""


event.register("numba:compile", _CompileNotice())
