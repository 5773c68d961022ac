"""Routines that kernels call by their address, so that each is compiled only if it is used."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Self, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from lmm.runtime.compiled.decorators import addressable

_Pointers = TypeVar("_Pointers", bound=type)

_VECTOR = types.float64[::1]


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, arguments: tuple[Any, ...], result: Any) -> None:
        self.arguments, self.result = arguments, result
        super().__init__(name)


class _Target(NamedTuple):
    function: Callable[..., Any]
    kind: _Type
    vectorised: bool


class _Addresses(dict[int, int]):
    """Those of the machine code, which is loaded or compiled when its number is first asked for."""

    def __missing__(self, number: int) -> int:
        self[number] = _loaded(number)[0] if number >= 0 else 0
        return self[number]


_TARGETS: list[_Target] = []
_ADDRESSES = _Addresses()


class Pointer(NamedTuple):
    """A routine, or none. It is a tuple of one number because numba is quick to recognise those."""

    number: int = -1

    @classmethod
    def to(cls, function: Callable[..., Any], *, vectorised: bool = False) -> Self:
        """Point to a function of this class's signature. Modules do so when they are imported."""
        _TARGETS.append(_Target(function, typeof_impl(cls(), None), vectorised))
        return cls(len(_TARGETS) - 1)

    @property
    def is_set(self) -> bool:
        """Whether it points to anything. Kernels may ask this too."""
        return self.number >= 0


def signature(
    *, numbers: int = 0, vectors: int = 0, results: int
) -> Callable[[_Pointers], _Pointers]:
    """Give a subclass of `Pointer` its arguments, and the number of floats that it returns."""
    arguments = (types.float64,) * numbers + (_VECTOR,) * vectors
    result = types.UniTuple(types.float64, results) if results > 1 else types.float64

    def register(cls: _Pointers) -> _Pointers:
        kind = _Type(cls.__name__, arguments, result)
        typeof_impl.register(cls, lambda *_: kind)
        setattr(cls, "addresses", _ADDRESSES)  # noqa: B010 - where a kernel's entrance looks
        return cls

    return register


def call(pointer: Pointer, *arguments: Any) -> Any:
    """The result of the routine, in a kernel or in Python."""
    return _TARGETS[pointer.number].function(*arguments)


def compile_all_pointers() -> None:
    """Fill the cache with every routine that has a pointer."""
    for number in range(len(_TARGETS)):
        _loaded(number)


@cache
def _loaded(number: int) -> tuple[int, Any]:
    """The address, and the code that keeps it valid."""
    function, kind, vectorised = _TARGETS[number]
    code = addressable(function, kind.arguments, vectorised=vectorised)
    assert code.signature.return_type == kind.result, f"{function} must return {kind.result}"
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name), code


class _Call(AbstractTemplate):  # type: ignore[misc]
    def generic(self, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        kind = arguments[0]
        return kind.result(kind, *kind.arguments) if isinstance(kind, _Type) else None


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _Type

    def resolve_is_set(self, kind: _Type) -> Any:
        return types.boolean


def _call(context: Any, code: Any, called: Any, values: Any) -> Any:
    kind, convention = called.args[0], context.call_conv
    shape = convention.get_function_type(kind.result, kind.arguments)
    function = code.bitcast(values[0], shape.as_pointer())
    return convention.call_function(code, function, kind.result, kind.arguments, values[1:])[1]


def _is_set(context: Any, code: Any, kind: _Type, value: Any) -> Any:
    return cgutils.is_not_null(code, value)


def _unpack(kind: _Type, value: Any, entry: Any) -> Any:
    """An earlier argument's error, such as an interrupt while it was compiled, must stand."""
    code, python = entry.builder, entry.pyapi
    address = cgutils.alloca_once(code, cgutils.voidptr_t, zfill=True)
    with code.if_then(cgutils.is_null(code, python.err_occurred())):
        addresses = python.object_getattr_string(value, "addresses")
        number = python.object_getitem(addresses, python.tuple_getitem(value, 0))
        python.decref(addresses)
        with code.if_then(cgutils.is_not_null(code, number)):
            code.store(python.long_as_voidptr(number), address)
            python.decref(number)
    return NativeValue(code.load(address), is_error=python.c_api_error())


register_model(_Type)(models.OpaqueModel)
infer_global(call)(_Call)
infer_getattr(_Attributes)
lower_builtin(call, _Type, types.VarArg(types.Any))(_call)
lower_getattr(_Type, "is_set")(_is_set)
unbox(_Type)(_unpack)
