"""The table of benchmark cases. To add a case, add a row."""

from dataclasses import dataclass
from typing import Literal

Task = Literal["fit", "caic", "fit+caic"]
Peer = Literal["lme4", "cAIC4", "refit-loop"]


@dataclass(frozen=True)
class Model:
    """A model, and the R package that holds its data."""

    package: str
    data: str
    formula: str
    family: str = "gaussian"
    centred: tuple[str, ...] = ()
    """Columns to read as numbers and centre first."""


@dataclass(frozen=True)
class Case:
    """A piece of work to time, and the peers that do it too.

    The answer of a "fit" is the criterion, and that of the other tasks is the cAIC. A "caic" is
    timed from a newly fitted model, and the other tasks from the data frame and the formula.
    """

    model: Model
    task: Task
    peers: tuple[Peer, ...]


SLEEPSTUDY = Model("lme4", "sleepstudy", "Reaction ~ Days + (Days|Subject)")
HSB82 = Model("mlmRev", "Hsb82", "mAch ~ meanses + cses + (cses|school)")
INSTEVAL = Model("lme4", "InstEval", "y ~ service + (1|s) + (1|d) + (1|dept)")
BACTERIA = Model("MASS", "bacteria", "y ~ trt + week + (1|ID)", "binomial")
GROUSETICKS = Model(
    "lme4",
    "grouseticks",
    "TICKS ~ YEAR + HEIGHT + (1|BROOD) + (1|INDEX)",
    "poisson",
    centred=("YEAR", "HEIGHT"),
)

CASES = {
    "sleepstudy-fit": Case(SLEEPSTUDY, "fit", ("lme4",)),
    "sleepstudy-caic": Case(SLEEPSTUDY, "caic", ("cAIC4",)),
    "grouseticks-caic": Case(GROUSETICKS, "caic", ("cAIC4",)),
    "hsb82-caic": Case(HSB82, "caic", ("cAIC4",)),
    # cAIC4 1.0 ignores the flipped response of a Bernoulli model.
    "bacteria-caic": Case(BACTERIA, "caic", ("refit-loop",)),
    # One of cAIC4's n x n matrices would take 43 GB.
    "insteval-fit-caic": Case(INSTEVAL, "fit+caic", ()),
}
