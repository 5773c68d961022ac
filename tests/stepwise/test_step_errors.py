import numpy as np
import pytest

import mixedcaic as mc
from stepwise import step_caic


@pytest.fixture(scope="module")
def model():
    data = mc.load_dataset("sleepstudy").assign(empty=np.nan)
    return mc.fit_lmer("Reaction ~ Days + (1|Subject)", data)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"group_candidates": "subject"}, mc.DataError, "group_candidates: .*mean 'Subject'"),
        ({"group_candidates": "Subject/Week"}, mc.DataError, "'Week' is not in the data"),
        ({"group_candidates": "Subject:Subject"}, mc.OptionError, "one column twice"),
        ({"slope_candidates": ["Day"]}, mc.DataError, "slope_candidates: .*mean 'Days'"),
        ({"fixed_candidates": "log(Days)"}, mc.DataError, r"'log\(Days\)' is not in the data"),
        ({"fixed_candidates": "Reaction"}, mc.OptionError, "is the response"),
        ({"fixed_candidates": "empty"}, mc.DataError, "no rows .* empty is missing"),
        ({"fixed_candidates": [3]}, TypeError, "column names as text, not 3"),
        ({"fixed_candidates": "Days", "select_fixed": False}, mc.OptionError, "select_fixed"),
        ({"keep": "Week"}, mc.OptionError, "keep names Week, which is not in the model"),
        ({"keep": "s(Days)"}, mc.OptionError, r"keep names s\(Days\)"),
        ({"keep": "(Days|Subject)"}, mc.OptionError, r"keep names \(1 \+ Days \| Subject\)"),
        ({"keep": "offset(Days)"}, mc.OptionError, "keep names offset"),
        ({"keep": "Days +"}, mc.FormulaError, "keep: "),
        ({"keep": "Reaction ~ Days"}, mc.FormulaError, "only a right-hand side"),
        ({"keep": ["Days"]}, TypeError, "right-hand side"),
        ({"direction": "forward"}, mc.OptionError, "nothing to add"),
        ({"direction": "forward", "group_candidates": "Subject"}, mc.OptionError, "nothing to add"),
        ({"direction": "up"}, mc.OptionError, "direction must be one of"),
        ({"bs_type": "cubic"}, mc.OptionError, "bs_type must be one of"),
        ({"max_steps": -1}, mc.OptionError, "max_steps"),
        ({"n_best": 0}, mc.OptionError, "n_best"),
        ({"n_jobs": 0}, mc.OptionError, "n_jobs"),
        ({"trace": "no"}, mc.OptionError, "trace"),
        ({"method": "guess"}, mc.OptionError, "method"),
        ({"numCores": 2}, TypeError, "step_caic.*'numCores'"),
        ({"data": {}}, TypeError, "come from the data of the model"),
    ],
)
def test_bad_options(model, options, error, message):
    with pytest.raises(error, match=message):
        step_caic(model, **options)


def test_the_start_is_a_model():
    with pytest.raises(TypeError, match="fitted model, not str"):
        step_caic("y ~ x")


def test_a_basis_larger_than_the_number_of_distinct_values():
    with pytest.raises(mc.DataError, match=r"s\(Days.*distinct values.* 10"):
        mc.fit_lmer("Reaction ~ s(Days, k=11) + (1|Subject)", mc.load_dataset("sleepstudy"))
