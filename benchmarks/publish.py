"""Turn a run's results into the table and the figure of the performance page."""

import argparse
import textwrap
from pathlib import Path

from benchmarks import RESULTS, ROOT, figure, report
from benchmarks.results import Results

MARKER = "<!-- Everything below is written by `make bench-docs`. -->"


def publish(results: Results, page: Path) -> None:
    """Rewrite the page below its marker, and draw the figure beside it."""
    picture = page.with_suffix(".png")
    figure.draw(results, picture)
    parts = [
        page.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER,
        textwrap.fill(f"Measured by `make bench` on: {results.machine}", 100),
        f"![Each peer's time over mixedcaic's, on one thread and on all cores]({picture.name})",
        report.table(results),
    ]
    page.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def main() -> None:
    """Read the command line, and publish."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.publish", description=__doc__)
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "performance.md")
    arguments = parser.parse_args()
    if not arguments.results.exists():
        parser.error(f"there are no results in {arguments.results}; run `make bench` first")
    publish(Results.load(arguments.results), arguments.page)


if __name__ == "__main__":
    main()
