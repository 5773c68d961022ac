"""Decide which entries of a case share a process, and measure those that have no result yet."""

from collections.abc import Iterator

from benchmarks.cases import CASES
from benchmarks.entries import Entry, Threads
from benchmarks.launches import measure_launches
from benchmarks.measurement import Workshop
from benchmarks.results import Failure, Outcome, Results


def measure_missing(
    case: str, entries: list[Entry], results: Results, workshop: Workshop
) -> Iterator[tuple[Entry, Threads, Outcome]]:
    """Yield outcomes as they come. The caller puts each into `results`.

    All cores come first, so that a peer that gives no answer there is not waited for again.
    """
    model = CASES[case].model
    for threads in ("all", "one"):
        waiting = [
            entry
            for entry in entries
            if threads in entry.threads
            and results.get(case, entry, threads) is None
            and not _peer_failed(case, entry, results)
        ]
        for group in _groups(waiting):
            measure = measure_launches if _is_launch(group[0]) else workshop.measure
            outcomes = measure(model, group, "one" if group[0].once else threads)
            for entry in group:
                yield entry, threads, outcomes[entry.label]


def _peer_failed(case: str, entry: Entry, results: Results) -> bool:
    return entry.program != "mixedcaic" and isinstance(results.get(case, entry, "all"), Failure)


def _is_launch(entry: Entry) -> bool:
    return entry.task in {"launch", "first launch"}


def _groups(entries: list[Entry]) -> list[list[Entry]]:
    """Entries that take turns: those of one program, or all the launches."""
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault("launches" if _is_launch(entry) else entry.program, []).append(entry)
    return list(groups.values())
