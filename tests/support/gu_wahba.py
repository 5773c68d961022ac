"""guWahbaData as Saefken et al. (2021) alter it, with R's random numbers from a fixture."""

import json
from pathlib import Path

import pandas as pd

from mixedcaic import load_dataset

FIXTURES = Path(__file__).parents[1] / "fixtures"


def gu_wahba():
    """The data with a factor `fac` of 20 levels, whose random intercepts are added to `y`."""
    altered = json.loads((FIXTURES / "gu_wahba.json").read_text())
    fac = pd.Categorical(altered["fac"]).rename_categories(str)
    return load_dataset("guWahbaData").assign(y=altered["y"], fac=fac)
