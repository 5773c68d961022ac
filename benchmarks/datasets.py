"""Make each data set once, and store it where every program reads the same numbers."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import ROOT
from benchmarks.simulation import DESIGNS, SEED, simulate
from benchmarks.workers.frames import write_frame
from mixedcaic.datasets import load_dataset, read_exported

# The data sets that are not bundled, and their packages.
_IN_R = {"InstEval": "lme4"}


def stored(folder: Path, name: str, shrink: int = 1, *, csv: bool = False) -> Path:
    """The place of a data set within `folder`, where it is written on first use."""
    place = folder / f"{name}-{shrink}{'.csv' if csv else ''}"
    if not place.exists():
        write_frame(simulate(name, shrink) if name in DESIGNS else _real(name, folder), place)
    return place


def _real(name: str, folder: Path) -> pd.DataFrame:
    """One of R's data sets, as the paper prepares it. `newresp` is the response of a refit."""
    if name in _IN_R:
        script = ROOT / "benchmarks" / "export_data.R"
        subprocess.run(["Rscript", script, folder, _IN_R[name], name], check=True)
        return read_exported(folder, name)

    frame = load_dataset(name)
    rng = np.random.default_rng(SEED)
    match name:
        case "sleepstudy":
            frame["newresp"] = rng.normal(frame.Reaction, 10)
        case "Ovary":
            frame["step"] = frame.groupby("Mare", observed=True).cumcount()
        case "grouseticks":
            covariates = frame[["YEAR", "HEIGHT"]].astype(float)
            frame[["YEAR", "HEIGHT"]] = covariates - covariates.mean()
            frame["newresp"] = rng.poisson(frame.TICKS)
        case "Contraception" | "VerbAgg" | "toenail":
            # Not every peer takes a factor as the response.
            response = {"Contraception": "use", "VerbAgg": "r2", "toenail": "outcome"}[name]
            frame[response] = frame[response].cat.codes
    return frame
