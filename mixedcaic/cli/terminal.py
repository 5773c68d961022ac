"""Output that any terminal or JSON parser can take."""

import io
import json
import math
import re
from collections.abc import Mapping
from typing import Any, TextIO

import numpy as np
import pandas as pd

# Control characters but the line feed, and those that break a line or reverse its direction.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class Printable(io.StringIO):
    """Passes text on to a stream, with escapes for control characters and what it cannot encode."""

    def __init__(self, stream: TextIO | None) -> None:
        super().__init__()
        self._stream = stream or io.StringIO()  # a process may be started without one

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"
        self._stream.write(visible(text).encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        self._stream.flush()


def visible(text: str) -> str:
    """The text with its control characters written as escapes."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def one_line(text: str) -> str:
    """A message without its line breaks, or a caret that would point at nothing without them."""
    return " ".join(line.strip() for line in text.split("\n") if line.strip(" ^"))


def as_json(fields: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII. A table is a list of rows, and a number that is not finite is null."""
    return json.dumps(_plain(fields), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    match value:
        case pd.DataFrame():
            return _plain(value.to_dict("records"))
        case Mapping() | pd.Series():
            return {str(key): _plain(item) for key, item in value.items()}
        case list() | tuple() | np.ndarray():
            return [_plain(item) for item in value]
        case np.generic():
            return _plain(value.item())
        case float() if not math.isfinite(value):
            return None
    return None if value is pd.NA else value
