"""Measurements, and the JSON file that keeps them."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from benchmarks.entries import Entry, Threads


@dataclass(frozen=True)
class Measurement:
    """The median time of a task, its memory and its answer."""

    seconds: float
    repeats: int
    answer: float
    peak_bytes: float
    added_bytes: float
    """The peak, less what the process held when the task began."""


@dataclass(frozen=True)
class Failure:
    """Why a program gave no answer. After a time-out, `seconds` is a lower bound on its time."""

    reason: str
    seconds: float | None = None

    @classmethod
    def time_out(cls, seconds: float) -> Self:
        return cls("time-out", seconds)


Outcome = Measurement | Failure


@dataclass
class Results:
    """The outcomes of a run so far, and what they were measured on."""

    machine: str = ""
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def get(self, case: str, entry: Entry, threads: Threads) -> Outcome | None:
        return self.outcomes.get(_key(case, entry, threads))

    def put(self, case: str, entry: Entry, threads: Threads, outcome: Outcome) -> None:
        self.outcomes[_key(case, entry, threads)] = outcome

    def forget(self, case: str, entry: Entry) -> None:
        for threads in entry.threads:
            self.outcomes.pop(_key(case, entry, threads), None)

    def save(self, path: Path) -> None:
        """Replace the file in one step, so that an interrupted run leaves it whole."""
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(asdict(self), indent=1) + "\n", encoding="utf-8")
        draft.replace(path)

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = json.loads(path.read_bytes())
        outcomes: dict[str, Outcome] = {
            key: Failure(**fields) if "reason" in fields else Measurement(**fields)
            for key, fields in stored["outcomes"].items()
        }
        return cls(stored["machine"], outcomes)


def _key(case: str, entry: Entry, threads: Threads) -> str:
    return f"{case} / {entry.label} / {'once' if entry.once else threads}"
