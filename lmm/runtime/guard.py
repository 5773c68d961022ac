"""Turning the failures of numerical libraries into errors that say what was being done."""

from collections.abc import Callable
from functools import wraps
from traceback import walk_tb
from typing import ParamSpec, TypeVar

from lmm.errors import ConvergenceError, MixedCaicError, ModelTooLargeError
from lmm.runtime.spellings import refuse_habits

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_LIBRARIES = frozenset({"numpy", "scipy", "numba", "llvmlite", "sksparse"})


def guarded(doing: str) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """A decorator for what users call. Any other exception passes as it is."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(function)
        def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            refuse_habits(options)
            try:
                return function(*arguments, **options)
            except (MixedCaicError, Warning):
                raise
            except Exception as error:
                if interrupt := _interrupt_behind(error):
                    raise interrupt from None
                if (ours := _translated(error, doing)) is None:
                    raise
                raise ours from error

        return call

    return decorate


def _interrupt_behind(error: BaseException | None) -> KeyboardInterrupt | None:
    """Ctrl-C while a kernel hands over its arrays arrives as the cause of a SystemError."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return error if isinstance(error, KeyboardInterrupt) else None


def _translated(error: Exception, doing: str) -> MixedCaicError | None:
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, MemoryError) or "OutOfMemory" in type(error).__name__:
        return ModelTooLargeError(f"memory ran out while {doing} ({cause})")
    if isinstance(error, ArithmeticError) or _is_from_library(error):
        return ConvergenceError(
            f"the arithmetic broke down while {doing} ({cause}); check the scale of the variables, "
            "or simplify the model"
        )
    return None


def _is_from_library(error: Exception) -> bool:
    """Whether one of the libraries defines the exception, or raised it."""
    *_, (frame, _) = walk_tb(error.__traceback__)
    modules = type(error).__module__, str(frame.f_globals.get("__name__"))
    return any(module.partition(".")[0] in _LIBRARIES for module in modules)
