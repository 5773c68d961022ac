"""Problems with curved valleys, slow stretches and rival optima."""

import pytest
from records import read_record

import mixedcaic as mc

HARD = read_record("hard")
PROBLEMS = HARD["problems"]


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_best_known_optimum_is_reached_and_verified(name, backend):
    problem = PROBLEMS[name]
    fit = mc.fit_glmer if "family" in problem["options"] else mc.fit_lmer
    model = fit(problem["formula"], problem["data"], backend=backend, **problem["options"])
    assert model.converged
    assert model.criterion == pytest.approx(problem["criterion"], abs=1e-5)


def test_a_residual_variance_on_its_way_to_zero_is_not_called_convergence():
    problem = HARD["vanishing residual"]
    with pytest.warns(mc.ConvergenceWarning, match="residual variance tends to zero"):
        assert not mc.fit_lmer(problem["formula"], problem["data"]).converged
