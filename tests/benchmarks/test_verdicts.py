"""Verdicts, the table and the results file, from made-up measurements."""

import math

import pytest

from benchmarks import report
from benchmarks.cases import CASES, QUICK
from benchmarks.publish import publish
from benchmarks.results import Failure, Measurement, Results
from benchmarks.verdicts import Comparison

ENTRIES = {entry.label: entry for entry in CASES["InstEval"].entries}


def measured(seconds, answer=100.0, added=50e6):
    return Measurement(seconds, 1, answer, peak_bytes=200e6 + added, added_bytes=added)


@pytest.fixture
def results():
    results = Results("a machine")
    results.put("InstEval", ENTRIES["fit"], "one", measured(1.0))
    results.put("InstEval", ENTRIES["fit"], "all", measured(0.5))
    results.put("InstEval", ENTRIES["lme4"], "all", measured(4.0, 100.001))
    results.put("InstEval", ENTRIES["mixedlm"], "all", Failure.time_out(8))
    return results


@pytest.mark.parametrize(
    ("label", "outcome", "verdict"),
    [
        ("lme4", measured(5), "met"),
        ("lme4", measured(4), "missed"),
        ("lme4", measured(9, answer=99), "missed"),
        ("lme4", measured(9, answer=101), "met"),
        ("glmm", measured(2), "missed"),
        ("glmm", measured(2, answer=101), "not counted"),
        ("glmm", measured(2, answer=math.nan), "not counted"),
        ("glmm", Failure("an error"), "not counted"),
        ("glmm", Failure.time_out(8), "met"),
        ("glmm", Failure.time_out(2), "undecided"),
        ("fit, native", measured(0.7), "missed"),
        ("fit, native", measured(1, answer=101), "missed"),
        ("cAIC", measured(2), "met"),
        ("cAIC", measured(3), "missed"),
        ("cAIC", Failure.time_out(1), "missed"),
    ],
)
def test_verdict_on_time(label, outcome, verdict):
    entry = ENTRIES[label]
    assert Comparison(entry, outcome, measured(1)).verdict(entry.targets[0]) == verdict


def test_a_memory_ratio_leaves_out_the_baseline():
    entry = ENTRIES["cAIC"]
    comparison = Comparison(entry, measured(1, added=150e6), measured(1))
    assert comparison.value(entry.targets[1]) == 3
    assert comparison.verdict(entry.targets[1]) == "missed"


def test_rows(results):
    assert report.rows(results, "InstEval") == [
        "| **InstEval** | fit | 1.00 s | 500 ms | 250 |  |  |  |  |",
        (
            "|  | lme4 † | 4.00 s | 4.00 s | 250 | 4.00 | 8.00 | +1.0e-03 "
            "| ≥ 5: **missed** on one thread, met on all cores |"
        ),
        "|  | mixedlm |  | time-out, 8 s |  |  | > 16.0 |  | ≥ 3: met |",
    ]


def test_results_survive_their_file(results, tmp_path):
    results.save(tmp_path / "results.json")
    assert Results.load(tmp_path / "results.json") == results


def test_publishing_twice_keeps_the_introduction_and_one_table(results, tmp_path):
    page = tmp_path / "performance.md"
    page.write_text("# Performance\n\n")
    publish(results, page)
    publish(results, page)
    text = page.read_text(encoding="utf-8")
    assert text.startswith("# Performance")
    assert text.count("**InstEval**") == 1
    assert (tmp_path / "performance.png").exists()


def test_cases_are_well_formed():
    assert set(QUICK) <= set(CASES)
    for case in CASES.values():
        assert case.entries[0].program == "mixedcaic"
        assert len({entry.label for entry in case.entries}) == len(case.entries)
