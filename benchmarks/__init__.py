"""Speed, memory and accuracy beside R and Python peers. Run with ``make bench``."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "build" / "benchmarks.json"
