"""Lay out measurements as the rows of a table."""

from benchmarks.measurement import Failure, Measurement

_ROW = "{:<20}{:<12}{:>10}{:>10}{:>9}{:>16}{:>12}"
HEADER = _ROW.format("case", "program", "time", "peak MB", "ratio", "answer", "difference")


def row(case: str, program: str, result: Measurement | Failure, ours: Measurement | Failure) -> str:
    """One program's row. A peer's has its time over ours, and its answer less ours."""
    if isinstance(result, Failure):
        return f"{case:<20}{program:<12}{result.reason}"
    ratio = difference = ""
    if isinstance(ours, Measurement) and result is not ours:
        ratio = f"{result.seconds / ours.seconds:.1f}"
        difference = f"{result.answer - ours.answer:+.1e}"
    time, peak = _duration(result.seconds), f"{result.peak_bytes / 1e6:.0f}"
    return _ROW.format(
        case, program, time, peak, ratio, f"{result.answer:.4f}", difference
    ).rstrip()


def _duration(seconds: float) -> str:
    return f"{1000 * seconds:.2f} ms" if seconds < 1 else f"{seconds:.2f} s"
