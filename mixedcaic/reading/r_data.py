"""R's rds and rda files, by rdata."""

import warnings
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from lmm.design.data.labels import listing
from lmm.errors import DataError
from mixedcaic.reading.formats import Format, library, reporting_damage
from mixedcaic.reading.limits import BYTES_AS_NUMBER, check_cells
from mixedcaic.reading.options import Options
from mixedcaic.reading.table import check_names
from mixedcaic.reading.typed import apply_options
from mixedcaic.reading.value_labels import with_labels

_Attributes = Mapping[str, Any]


def read_r_data(content: bytes, kind: Format, options: Options) -> pd.DataFrame:
    """The data frame in an rds file, or one of those in an rda file."""
    rdata = library("rdata", kind)
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES}
    with reporting_damage(kind), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # a tibble is read as a frame
        warnings.filterwarnings("ignore", "Unknown encoding")  # of text that is then ASCII
        parsed = rdata.parser.parse_data(content, extension=f".{kind}")
        objects = {
            name: rdata.conversion.convert(item, classes, default_encoding=options.encoding)
            for name, item in _objects(parsed.object, rdata)
            if _is_frame(item, rdata)
        }
    frame = _choose(objects, options)
    check_names(frame.attrs.pop("names"), options)  # of two with one name, only the last is left
    check_cells(frame.size, BYTES_AS_NUMBER)
    for name, labels in frame.attrs.pop("labels").items():
        frame[name] = with_labels(frame[name], labels, options)
    return apply_options(frame, options)


def _objects(stored: Any, rdata: ModuleType) -> Iterator[tuple[str, Any]]:
    """The items of one of R's linked lists by name, or else the object itself, without one."""
    if stored.info.type.name != "LIST":
        yield "", stored
    while stored.info.type.name == "LIST":
        item, rest = stored.value
        yield str(rdata.conversion.convert(stored.tag)), item
        stored = rest


def _is_frame(item: Any, rdata: ModuleType) -> bool:
    """Only frames are converted, since rdata fails on some functions and models."""
    attributes = dict(_objects(item.attributes, rdata)) if item.attributes else {}
    return "class" in attributes and "data.frame" in rdata.conversion.convert(attributes["class"])


def _choose(frames: Mapping[str, pd.DataFrame], options: Options) -> pd.DataFrame:
    if not frames:
        raise DataError("the file holds no data frame; in R, save one with saveRDS()")
    if options.sheet in frames:
        return frames[str(options.sheet)]
    if options.sheet is None and len(frames) == 1:
        return next(iter(frames.values()))
    raise DataError(
        f"the file holds the data frames {listing(list(frames), 10)}; choose one, as in "
        f"{options.spell('sheet', next(iter(frames)))}"
    )


def _data_frame(columns: Mapping[str, Any], attributes: _Attributes) -> pd.DataFrame:
    """A frame, with the value labels of its columns in `attrs`."""
    frame = pd.DataFrame({str(name): _column(values) for name, values in columns.items()})
    frame.attrs["names"] = [str(name) for name in attributes["names"]]
    row_names = np.asarray(attributes["row.names"])
    if row_names.dtype.kind not in "iuf":
        frame.index = pd.Index(row_names.tolist())
    labelled = {str(name): x for name, x in columns.items() if isinstance(x, pd.Series)}
    frame.attrs["labels"] = {name: x.attrs.get("labels", {}) for name, x in labelled.items()}
    return frame


def _column(values: Any) -> Any:
    """A vector with its NA, which rdata masks, as pandas has them."""
    if getattr(values, "ndim", 1) == 2 and values.shape[1] == 1:  # as scale() leaves it
        values = np.asanyarray(values)[:, 0]
    if not isinstance(values, np.ma.MaskedArray):
        return values
    missing = np.ma.getmaskarray(values)
    if values.dtype.kind == "b":
        return pd.arrays.BooleanArray(values.data, missing)
    return np.where(missing, np.nan, values.data)


def _dates(days: Any, _: _Attributes) -> Any:
    return pd.to_datetime(_column(days), unit="D")


def _times(seconds: Any, attributes: _Attributes) -> Any:
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return pd.to_datetime(_column(seconds), unit="s", utc=True).tz_convert(zone)


def _long_integers(doubles: Any, _: _Attributes) -> Any:
    """The package bit64 keeps the bits of integers in doubles, with the lowest for NA."""
    integers = np.asarray(doubles, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _labelled(codes: Any, attributes: _Attributes) -> Any:
    """A column that the package haven has read from SPSS or Stata."""
    column = pd.Series(_column(codes))
    column = column.mask(column.isin(list(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    labels: Any = attributes.get("labels")
    if hasattr(labels, "to_series"):  # or else the codes are text, which is its own label
        column.attrs["labels"] = {code: str(text) for text, code in labels.to_series().items()}
    return column


_CLASSES = {
    "data.frame": _data_frame,
    "Date": _dates,
    "POSIXct": _times,
    "integer64": _long_integers,
    "haven_labelled": _labelled,
}
