"""The quick part of the check on untidy designs. `make accuracy` runs thousands."""

import pytest

from benchmarks.accuracy.against_refits import FAULT, examine

JOBS = [(seed, "gaussian") for seed in range(24)]
JOBS += [(seed, family) for family in ("poisson", "binomial") for seed in (2, 3, 4)]
JOBS += [(seed, "structured gaussian") for seed in range(6)]


@pytest.mark.parametrize("job", JOBS, ids=str)
def test_the_df_is_its_definition_under_every_spelling(job):
    findings = examine(job)
    assert [finding for finding in findings if finding.startswith(FAULT)] == []
    assert "spellings: the same fit and cAIC" in findings
