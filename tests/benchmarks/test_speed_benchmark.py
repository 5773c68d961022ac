"""The parts of the speed benchmark that run without R."""

from dataclasses import replace

import pytest

from benchmarks import report
from benchmarks.cases import CASES
from benchmarks.measurement import OURS, ROOT, Failure, Measurement, measure

CASE = CASES["sleepstudy-caic"]
FAST = Measurement(seconds=0.002, peak_bytes=150e6, answer=100.0)


def run(case, timeout=600):
    return measure(case, OURS, ROOT / "data", threads=1, timeout=timeout)


def test_our_worker_reports_time_memory_and_rs_answer():
    result = run(CASE)
    assert isinstance(result, Measurement), result
    assert result.answer == pytest.approx(1711.618, abs=1e-3)
    assert result.seconds > 0
    assert 1e7 < result.peak_bytes < 1e10


def test_a_time_out_is_reported_as_one():
    assert run(CASE, timeout=0.01) == Failure("no answer in 0.01 s", timed_out=True)


def test_a_failure_carries_the_workers_message():
    result = run(replace(CASE, model=replace(CASE.model, data="absent")))
    assert not result.timed_out
    assert "absent.json" in result.reason


def test_a_peers_row_has_the_ratio_and_the_difference():
    slow = Measurement(seconds=3.0, peak_bytes=400e6, answer=100.25)
    cells = report.row("case", "cAIC4", slow, FAST).split()
    assert cells == ["case", "cAIC4", "3.00", "s", "400", "1500.0", "100.2500", "+2.5e-01"]


def test_our_row_is_not_compared_with_itself():
    cells = report.row("case", OURS, FAST, FAST).split()
    assert cells == ["case", OURS, "2.00", "ms", "150", "100.0000"]
