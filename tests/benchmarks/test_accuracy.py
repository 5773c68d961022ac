"""The accuracy checks themselves, on problems that need no R."""

import pytest

from benchmarks.accuracy import simulation
from benchmarks.accuracy.against_lme4 import findings
from benchmarks.accuracy.problems import random_problem


@pytest.mark.filterwarnings("ignore:.*Laplace's approximation is likely to be poor")
@pytest.mark.parametrize("seed", range(60))
def test_a_random_problem_is_repeatable_and_converges(seed):
    problem = random_problem(seed)
    assert problem.frame.equals(random_problem(seed).frame)
    assert problem.frame.g.value_counts().min() == 1
    assert problem.fit().converged


@pytest.mark.parametrize("spoiled", [None, "criterion", "at_ours", "polished", "df"])
def test_each_kind_of_disagreement_is_a_fault(spoiled):
    problem = random_problem(12)
    model = problem.fit()
    r = dict.fromkeys(["criterion", "at_ours", "polished"], model.criterion)
    r |= {"df": model.caic().df, "reduced_df": None}
    r |= {spoiled: r[spoiled] - 0.01} if spoiled else {}
    assert sum(line.startswith("FAULT") for line in findings(problem, model, r)) == bool(spoiled)


def test_the_exact_gaussian_df_matches_the_true_penalty_and_the_hat_trace_does_not():
    r = simulation.penalties("gaussian", 1.0, 300)
    assert abs(r["exact"]) < 3 * r["exact se"]
    assert r["hat trace"] < -3 * r["hat trace se"]
