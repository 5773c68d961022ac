"""pandas objects as arrays, since pandas' own pickles do not outlive its releases."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

KINDS = (pd.DataFrame, pd.Series, pd.Index)


def encode(value: Any) -> dict[str, Any]:
    """The plain form of a frame, a series or an index."""
    if isinstance(value, pd.DataFrame):
        columns = [_encode_values(column) for _, column in value.items()]
        axes = {"index": encode(value.index), "labels": encode(value.columns)}
        return {"kind": "frame", "columns": columns, **axes}
    if isinstance(value, pd.RangeIndex):
        return {"kind": "range", "range": (value.start, value.stop, value.step), "name": value.name}
    if isinstance(value, pd.MultiIndex):
        levels = [encode(value.get_level_values(level)) for level in range(value.nlevels)]
        return {"kind": "multi-index", "levels": levels}
    parts = {"values": _encode_values(value), "name": value.name}
    if isinstance(value, pd.Series):
        return {"kind": "series", "index": encode(value.index), **parts}
    return {"kind": "index", **parts}


def decode(plain: dict[str, Any]) -> Any:
    """The frame, series or index with this plain form."""
    match plain["kind"]:
        case "frame":
            index = decode(plain["index"])
            columns = dict(enumerate(map(_decode_values, plain["columns"])))
            frame = pd.DataFrame(columns, pd.RangeIndex(len(index)))
            return frame.set_axis(index).set_axis(decode(plain["labels"]), axis=1)
        case "range":
            return pd.RangeIndex(*plain["range"]).rename(plain["name"])
        case "multi-index":
            return pd.MultiIndex.from_arrays([decode(level) for level in plain["levels"]])
    series = _decode_values(plain["values"])
    series.name = plain["name"]
    if plain["kind"] == "series":
        return series.set_axis(decode(plain["index"]))
    return pd.Index(series, dtype=series.dtype, tupleize_cols=False)


def _encode_values(column: Any) -> Any:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return column.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        levels = {"categories": encode(dtype.categories), "ordered": dtype.ordered}
        return {"codes": column.array.codes, **levels}
    objects = np.array(column.astype(object), object)
    objects[np.asarray(column.isna())] = None
    return {"dtype": str(dtype), "objects": objects}


def _decode_values(plain: Any) -> "pd.Series[Any]":
    if isinstance(plain, np.ndarray):
        return pd.Series(plain, dtype=plain.dtype)
    if "codes" in plain:
        dtype = pd.CategoricalDtype(decode(plain["categories"]), plain["ordered"])
        return pd.Series(pd.Categorical.from_codes(plain["codes"], dtype=dtype))
    # A dtype that this pandas lacks, or that needs pyarrow, leaves the same values as objects.
    with suppress(TypeError, ValueError, ImportError, NotImplementedError):
        known = pd.api.types.pandas_dtype(plain["dtype"])
        if not isinstance(known, np.dtype):
            return pd.Series(plain["objects"], dtype=known)
    return pd.Series(plain["objects"], dtype=object)
