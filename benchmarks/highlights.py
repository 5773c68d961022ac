"""The short table that leads the performance page: a few cases in plain words, slow ones too."""

from typing import NamedTuple

from benchmarks.cases import CASES
from benchmarks.report import digits, duration
from benchmarks.results import Measurement, Results
from benchmarks.verdicts import Comparison, comparisons

HEADER = "| Work | mixedcaic | Beside | Its time | mixedcaic is |\n|---|--:|---|--:|---|"


class Highlight(NamedTuple):
    """A row: the work, its case, and the labels of our entry and of the one set beside it."""

    work: str
    case: str
    ours: str
    other: str | None = None


HIGHLIGHTS = (
    Highlight("Fit 180 rows (sleepstudy)", "sleepstudy", "fit", "lme4"),
    Highlight("The same, from a frame with text columns", "text-sleepstudy", "fit", "glmm"),
    Highlight("Fit 1,000 rows with text columns", "text-1k", "fit", "glmm"),
    Highlight("Fit 73,421 crossed ratings (InstEval)", "InstEval", "fit", "lme4"),
    Highlight("Fit 7,584 binary answers (VerbAgg)", "VerbAgg", "fit", "glmm"),
    Highlight("Fit an MMRM of 1,000 subjects and 10 visits", "mmrm", "fit", "nlme"),
    Highlight("Fit 644 zero-inflated counts (Salamanders)", "family-zinb", "fit", "glmmTMB"),
    Highlight("Fit 1,908 binary rows by quadrature (toenail)", "quadrature-toenail", "fit", "glmm"),
    Highlight("cAIC of 403 counts (grouseticks)", "grouseticks-caic", "cAIC", "cAIC4"),
    Highlight("Stepwise search with smooths", "guWahba-both", "search", "stepcAIC"),
    Highlight(
        "First cAIC after an install, Gaussian", "first-call-lmm", "import, fit and cAIC", "Rscript"
    ),
    Highlight(
        "First cAIC after an install, Poisson", "first-call-glmm", "import, fit and cAIC", "Rscript"
    ),
    Highlight("Fit 200,000 rows with 2,000 fixed columns", "wide-2000", "fit", "glmmTMB"),
    Highlight(
        "Summary of a binary model with 300 covariates", "vcov-dense", "vcov and summary", "fit"
    ),
    Highlight(
        "Summary of a binary model crossed 2,000 × 2,000, with 10 covariates",
        "vcov-crossed-10",
        "vcov and summary",
        "fit",
    ),
    Highlight("Fit a million rows with random slopes", "million-slopes", "fit"),
    Highlight(
        "Fit a million rows crossed 50,000 × 50,000, iteratively",
        "iterative-million",
        "fit, iterative",
        "gpboost",
    ),
    Highlight(
        "The same, with a binary response", "iterative-bernoulli", "fit, iterative", "gpboost"
    ),
    Highlight(
        "Fit ten million crossed rows, iteratively", "iterative-ten-million", "fit, iterative"
    ),
)


def table(results: Results) -> str:
    """The highlights that have been measured, on all cores."""
    lines = [HEADER]
    for row in HIGHLIGHTS:
        if ours := _measured(results, row.case, row.ours):
            other = _measured(results, row.case, row.other) if row.other else None
            beside = [_name(other), duration(other), _speed(ours, other)] if other else [""] * 3
            lines.append(f"| {' | '.join([row.work, duration(ours), *beside])} |")
    return "\n".join(lines)


def _measured(results: Results, case: str, label: str) -> Comparison | None:
    (entry,) = (entry for entry in CASES[case].entries if entry.label == label)
    return comparisons(results, case, entry).get("all")


def _name(other: Comparison) -> str:
    if other.entry.program == "mixedcaic":
        return f"its own {other.entry.label}"
    return other.entry.label + (", with another answer" if other.disagrees else "")


def _speed(ours: Comparison, other: Comparison) -> str:
    """How many times faster or slower we are: a bound, if the other timed out."""
    if not isinstance(ours.outcome, Measurement) or other.outcome.seconds is None:
        return ""
    ratio = other.outcome.seconds / ours.outcome.seconds
    if ratio >= 1:
        return f"{'over ' if other.timed_out else ''}{digits(ratio)} times faster"
    return f"**{'at most ' if other.timed_out else ''}{digits(1 / ratio)} times slower**"
