"""Between the engine's values and plain data: numbers, text, arrays, lists, tuples and dicts.

Anything else becomes a dict whose "kind" names it. `seen` keeps shared values shared.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from lmm.design import Design, RandomTerm, Response
from lmm.design.coding import Coding
from lmm.design.matrices.columns import Layout, Part
from lmm.design.matrices.smooths import FittedSmooth
from lmm.design.matrices.terms import TermCoding
from lmm.design.side import Occasions, Side, SideColumns
from lmm.design.variables.groups import Grouping
from lmm.engine.factor.iterative.plan import Errors
from lmm.engine.optimise.point import Point
from lmm.fitted.storage import frames
from lmm.formula import Bar, Formula, Smooth
from lmm.formula import expression as tree
from lmm.formula.covariance import Covariance
from lmm.formula.side import Correlation, Predictor, SideFormulas
from lmm.smooths import Spline, cubic, cyclic, pspline, tensor, thin_plate, truncated

_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(tree.Name, tree.Number, tree.String, tree.Keyword, tree.Parentheses, tree.Unary),
        *(tree.Chain, tree.Call, tree.Subscript, Bar, Covariance, Smooth, Formula),
        *(Part, Layout, Grouping, TermCoding, Coding, Response, RandomTerm, FittedSmooth, Design),
        *(Spline, cubic.CubicBasis, pspline.BSplineBasis, truncated.TruncatedBasis),
        *(thin_plate.ThinPlateBasis, thin_plate.RadialSums, thin_plate.RadialSumsOnALine),
        *(cyclic.CyclicBasis, tensor.TensorSpline, tensor.Margin, tensor.ProductBasis),
        *(Predictor, Correlation, SideFormulas, SideColumns, Occasions, Side, Point, Errors),
    )
} | {"Optimum": dict}  # a class in format 1
_PLAIN = (type(None), bool, int, float, str, np.generic, np.ndarray)


def to_plain(value: Any, seen: dict[int, Any]) -> Any:
    """The plain form of a value."""
    if isinstance(value, str) and type(value) is not str:
        return "".join(value)  # a subclass, such as an enumeration, would pickle by its name
    if isinstance(value, _PLAIN) or hasattr(type(value), "_stores_itself"):
        return value
    if id(value) not in seen:
        seen[id(value)] = _encode(value, seen), value  # held, so that its id is not reused
    return seen[id(value)][0]


def from_plain(value: Any, seen: dict[int, Any]) -> Any:
    """The value with this plain form."""
    if not isinstance(value, dict | list | tuple):
        return value
    if id(value) not in seen:
        seen[id(value)] = _decode(value, seen)
    return seen[id(value)]


def _encode(value: Any, seen: dict[int, Any]) -> Any:
    kind = type(value)
    if kind in (list, tuple):
        return kind(to_plain(item, seen) for item in value)
    if kind in (dict, frozenset):
        items = value.items() if kind is dict else value
        return {"kind": kind.__name__, "items": [to_plain(item, seen) for item in items]}
    if kind is sparse.csr_array:
        parts = value.data, value.indices, value.indptr
        return {"kind": "compressed", "parts": parts, "shape": tuple(map(int, value.shape))}
    if isinstance(value, frames.KINDS):
        return frames.encode(value)
    if _CLASSES.get(kind.__name__) is not kind:
        raise TypeError(f"a {kind.__name__} is not part of the stored format")
    names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
    return {"kind": kind.__name__, "fields": {n: to_plain(getattr(value, n), seen) for n in names}}


def _decode(value: Any, seen: dict[int, Any]) -> Any:
    if not isinstance(value, dict):
        return type(value)(from_plain(item, seen) for item in value)
    if "items" in value:
        return {"dict": dict, "frozenset": frozenset}[value["kind"]](
            from_plain(value["items"], seen)
        )
    if value["kind"] == "compressed":
        return sparse.csr_array(value["parts"], shape=value["shape"])
    if value["kind"] not in _CLASSES:
        return frames.decode(value)
    cls = _CLASSES[value["kind"]]
    contents = {name: from_plain(item, seen) for name, item in value["fields"].items()}
    derived = [field.name for field in fields(cls) if not field.init] if is_dataclass(cls) else []
    restored = cls(**{name: item for name, item in contents.items() if name not in derived})
    for name in derived:
        object.__setattr__(restored, name, contents[name])
    return restored
