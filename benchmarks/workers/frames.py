"""A data frame as a folder: a file of doubles for each column, and the levels of the factors."""

import json
from pathlib import Path

import numpy as np
import pandas as pd


def write_frame(frame: pd.DataFrame, folder: Path) -> None:
    """Write the columns. A factor is stored as its codes, counted from zero."""
    folder.mkdir()
    levels: dict[str, list[str]] = {}
    for name in frame.columns:
        column = frame[name]
        levels[name] = []
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels[name] = [str(level) for level in column.cat.categories]
            column = column.cat.codes
        column.to_numpy(np.float64).tofile(folder / f"{name}.bin")
    (folder / "levels.json").write_text(json.dumps(levels), encoding="utf-8")


def read_frame(folder: Path) -> pd.DataFrame:
    """Read what `write_frame` wrote."""
    frame = pd.DataFrame()
    for name, levels in json.loads((folder / "levels.json").read_bytes()).items():
        values = np.fromfile(folder / f"{name}.bin")
        frame[name] = pd.Categorical.from_codes(values.astype(int), levels) if levels else values
    return frame
