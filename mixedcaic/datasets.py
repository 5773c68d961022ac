"""The example data sets, with the column types and factor levels that they have in R."""

import difflib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lmm.errors import OptionError

# A wheel carries the data inside the package; a checkout keeps them beside it.
_PACKAGE = Path(__file__).resolve().parent
_FOLDER = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"

_NUMBER_TYPES = {"double": np.float64, "integer": np.int64}


def list_datasets() -> list[str]:
    """Return the names that `load_dataset` accepts, in alphabetical order."""
    return sorted((path.stem for path in _FOLDER.glob("*.csv")), key=str.casefold)


def load_dataset(name: str) -> pd.DataFrame:
    """Load an example data set.

    Parameters
    ----------
    name
        The name that the data set has in R, such as ``"sleepstudy"`` or ``"Pastes"``.
        `list_datasets` gives them all.

    Returns
    -------
    pandas.DataFrame
        A new frame on every call. R's factors are categoricals with text levels, in R's
        order, and are ordered where R's are.
    """
    if not isinstance(name, str):
        raise TypeError(f"the name of a data set must be text, such as 'sleepstudy', not {name!r}")
    if name not in list_datasets():
        close = closest_dataset(name)
        advice = (
            f"did you mean {close!r}?" if close else f"choose from {', '.join(list_datasets())}"
        )
        raise OptionError(f"there is no data set {name!r}; {advice}")
    return read_exported(_FOLDER, name)


def closest_dataset(unknown: str) -> str | None:
    """The data set that a name may be a slip for."""
    names = {name.casefold(): name for name in list_datasets()}
    close = difflib.get_close_matches(unknown.casefold(), names, n=1)
    return names[close[0]] if close else None


def read_exported(folder: Path, name: str) -> pd.DataFrame:
    """Read ``NAME.csv`` with the column types in ``columns/NAME.json``."""
    types = json.loads((folder / "columns" / f"{name}.json").read_text(encoding="utf-8"))
    text = pd.read_csv(folder / f"{name}.csv", dtype=object, na_filter=False)
    return pd.DataFrame({label: _convert(text[label], column) for label, column in types.items()})


def _convert(text: "pd.Series[Any]", column: dict[str, Any]) -> "pd.Series[Any]":
    if column["type"] == "factor":
        return text.astype(pd.CategoricalDtype(column["levels"], ordered=column["ordered"]))
    # This conversion is exact, whereas the parser of older pandas can lose the last bit.
    return text.astype(_NUMBER_TYPES[column["type"]])
