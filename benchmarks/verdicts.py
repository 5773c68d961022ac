"""Compare an entry with the first of its case, and judge it against its targets."""

import math
from dataclasses import dataclass
from typing import Literal

from benchmarks.cases import CASES
from benchmarks.entries import Entry, Target, Threads
from benchmarks.results import Failure, Measurement, Outcome, Results

Verdict = Literal["met", "missed", "undecided", "not counted"]

MINIMISING_TASKS = {"fit", "refit", "search"}


@dataclass(frozen=True)
class Comparison:
    """An entry's outcome beside that of its case's first entry, with the same threads."""

    entry: Entry
    outcome: Outcome
    base: Outcome | None

    @property
    def timed_out(self) -> bool:
        return isinstance(self.outcome, Failure) and self.outcome.seconds is not None

    @property
    def ratio(self) -> float | None:
        """Its time over the base's: a lower bound, if it timed out."""
        if self.outcome.seconds is None or not isinstance(self.base, Measurement):
            return None
        return self.outcome.seconds / self.base.seconds

    @property
    def difference(self) -> float | None:
        """Its answer less the base's, where they are answers to the same question."""
        match self.outcome, self.base:
            case Measurement() as own, Measurement() as base if self.entry.tolerance is not None:
                return own.answer - base.answer
        return None

    @property
    def disagrees(self) -> bool:
        if self.difference is None or self.entry.tolerance is None:
            return False
        return not abs(self.difference) <= self.entry.tolerance

    def value(self, target: Target) -> float | None:
        """The quantity that `target` bounds."""
        if target.quantity == "time":
            return self.ratio
        if not isinstance(self.outcome, Measurement) or not isinstance(self.base, Measurement):
            return None
        if target.quantity == "peak GB":
            return self.outcome.peak_bytes / 1e9
        base = self.base.added_bytes
        return self.outcome.added_bytes / base if base else math.inf

    def verdict(self, target: Target) -> Verdict:
        """Whether the target holds. Speed counts only together with the right answer."""
        rival = target.relation == "≥"
        if isinstance(self.base, Failure):
            return "missed"
        if isinstance(self.outcome, Failure):
            if not rival:
                return "missed"
            if not self.timed_out:
                return "not counted"
        if self.disagrees:
            if self.entry.program not in {"R", "mixedcaic"}:
                return "not counted"
            if not self._r_stopped_short():
                return "missed"
        value = self.value(target)
        if value is None:
            return "undecided"
        if value >= target.bound if rival else value <= target.bound:
            return "met"
        return "undecided" if self.timed_out else "missed"

    def _r_stopped_short(self) -> bool:
        minimises = self.entry.program == "R" and self.entry.task in MINIMISING_TASKS
        return minimises and (self.difference or 0) > 0


def comparisons(results: Results, case: str, entry: Entry) -> dict[Threads, Comparison]:
    """An entry's comparison for each thread setting in which it was measured."""
    first = CASES[case].entries[0]
    return {
        threads: Comparison(entry, outcome, results.get(case, first, threads))
        for threads in entry.threads
        if (outcome := results.get(case, entry, threads))
    }
