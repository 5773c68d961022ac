"""The kinds of compiled function.

All are serial and release the GIL: parallel work runs them on a thread pool, since numba's own
threading is not safe under forks or concurrent callers.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from lmm.runtime.compiled.cache import cache_folder, load_without_compiler
from lmm.runtime.compiled.pipeline import Compact, Vectorising

_Function = TypeVar("_Function", bound=Callable[..., Any])

_CACHE = cache_folder()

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
    """Compile a routine into its callers, for where a call would cost more than its work."""
    return _register(function, forceinline=True)


def _register(function: _Function, **options: Any) -> _Function:
    return cast(_Function, register_jitable(_nrt=False, **_OPTIONS, **options)(function))


def _compile(function: _Function, **options: Any) -> _Function:
    # numba reads the folder from its global settings, once, while it decorates.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE or "")
    try:
        compiled = numba.njit(nogil=True, cache=bool(_CACHE), **_OPTIONS, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
    if _CACHE:
        load_without_compiler(compiled)
    return cast(_Function, compiled)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says, once in a process, why a call is taking seconds."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith(("lmm.", "glmm.")):
            self.given = True
            after = (
                "Later runs reuse them."
                if _CACHE
                else "Set NUMBA_CACHE_DIR to a writable folder to keep them for later runs."
            )
            sys.stderr.write(f"mixedcaic: compiling numerical kernels. {after}\n")

    def on_end(self, ended: Any) -> None:
        """Nothing is said at the end."""


event.register("numba:compile", _CompileNotice())
