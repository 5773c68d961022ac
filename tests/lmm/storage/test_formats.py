"""Every released format still opens. The stored files are never rewritten."""

import pickle

import pytest
from numpy.testing import assert_allclose
from records import FIXTURES

import mixedcaic as mc


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FIXTURES / "format_1.pickle").read_bytes())


@pytest.mark.parametrize(
    ("name", "data", "response", "caic"),
    [
        ("sleepstudy", "sleepstudy", "Reaction", 1711.618),
        ("bacteria", "bacteria", "y", 197.4894),
        ("additive", "guWahbaGrouped", "y", 1720.072),
    ],
)
def test_a_model_of_format_1_predicts_refits_and_has_its_caic(stored, name, data, response, caic):
    model, frame = stored[name], mc.load_dataset(data)
    assert model.caic().caic == pytest.approx(caic, abs=2e-3)
    assert_allclose(model.predict(frame, type="response"), model.fitted, rtol=1e-9)
    assert model.refit(frame[response]).criterion == pytest.approx(model.criterion, abs=1e-6)


def test_the_results_of_format_1_are_whole(stored):
    assert stored["summary"].coefficients.estimate["Days"] == pytest.approx(10.4673, abs=1e-4)
    assert stored["reduced"].caic == pytest.approx(166.873, abs=1e-3)
    assert stored["reduced"].reduced_model.formula == "Yield ~ 1"
    assert_allclose(stored["search"].history.caic[:3], [178.2809, 301.3100, 178.1981], atol=1e-3)
    assert stored["search"].model.caic().caic == pytest.approx(178.1981, abs=1e-3)
    assert_allclose(stored["average"].weights, [0.4897, 0.5103], atol=1e-4)
