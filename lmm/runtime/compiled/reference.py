"""Named tuples that kernels pass to each other as one pointer.

numba spells out a tuple of arrays as hundreds of machine words at every call, which doubled the
time to compile. A tuple marked here is unpacked once, on entry from Python, and read in place.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_Tuple = TypeVar("_Tuple", bound=type)


def by_reference(cls: _Tuple) -> _Tuple:
    """Mark a NamedTuple. Kernels may read its fields, but neither build nor return one."""

    def describe(value: Any, context: Any) -> _Reference:
        fields = {name: typeof_impl(item, context) for name, item in value._asdict().items()}
        return _Reference(cls.__name__, fields)

    typeof_impl.register(cls, describe)
    return cls


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")

    def layout(self, context: Any) -> Any:
        return ir.LiteralStructType([context.get_value_type(t) for t in self.fields.values()])


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.fields.get(name)


def _read(context: Any, code: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    fields = code.bitcast(pointer, reference.layout(context).as_pointer())
    value = code.load(cgutils.gep_inbounds(code, fields, 0, list(reference.fields).index(name)))
    # A tuple never changes, so the load may be moved out of loops.
    value.set_metadata("invariant.load", code.module.add_metadata([]))
    return value


def _unpack(reference: _Reference, value: Any, call: Any) -> Any:
    code, failed = call.builder, cgutils.false_bit
    fields = cgutils.alloca_once(code, reference.layout(call.context))
    for place, kind in enumerate(reference.fields.values()):
        item = call.unbox(kind, call.pyapi.tuple_getitem(value, place))
        code.store(item.value, cgutils.gep_inbounds(code, fields, 0, place))
        failed = code.or_(failed, item.is_error)
    return NativeValue(code.bitcast(fields, cgutils.voidptr_t), is_error=failed)


register_model(_Reference)(models.OpaqueModel)
infer_getattr(_Fields)
lower_getattr_generic(_Reference)(_read)
unbox(_Reference)(_unpack)
