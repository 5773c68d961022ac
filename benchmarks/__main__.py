"""Time mixedcaic beside R, warm, with each measurement in a process of its own."""

import argparse
import os
import platform
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import report
from benchmarks.cases import CASES
from benchmarks.measurement import OURS, Failure, Measurement, export_data, measure


def parse_arguments() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    parser.add_argument("--threads", type=int, help="limit every program (default: all cores)")
    parser.add_argument("--timeout", type=float, default=600, help="seconds for each process")
    parser.add_argument("--no-peers", action="store_true", help="time mixedcaic alone")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(CASES)}")
    return arguments


def run_case(name: str, arguments: argparse.Namespace) -> bool:
    """Print the rows of a case, and say whether all went well. A peer may run out of time."""
    case = CASES[name]
    results: dict[str, Measurement | Failure] = {}
    with TemporaryDirectory() as folder:
        export_data(case, Path(folder))
        for program in [OURS] if arguments.no_peers else [OURS, *case.peers]:
            results[program] = measure(
                case, program, Path(folder), threads=arguments.threads, timeout=arguments.timeout
            )
            print(report.row(name, program, results[program], results[OURS]), flush=True)
    return all(
        isinstance(result, Measurement) or (result.timed_out and program != OURS)
        for program, result in results.items()
    )


def main() -> int:
    """Run the chosen cases, and return the exit status."""
    arguments = parse_arguments()
    print(f"{platform.machine()}, {os.cpu_count()} cores, threads: {arguments.threads or 'all'}")
    print(report.HEADER)
    went_well = [run_case(name, arguments) for name in arguments.cases or CASES]
    return 0 if all(went_well) else 1


if __name__ == "__main__":
    sys.exit(main())
