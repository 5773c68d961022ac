"""Every released format still opens. The stored files are never rewritten."""

import io
import pickle
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from records import FIXTURES, read_record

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


@pytest.fixture(scope="module")
def second():
    return pickle.loads((FIXTURES / "format_2.pickle").read_bytes())


def test_format_2_keeps_a_limit_on_a_rank(second):
    result, early = second["singular"], mc.load_dataset("Early")
    model = result.reduced_model
    assert model.formula == "cog ~ age * trt + rr(1 + age | id, d = 1)"
    assert (result.df, model.caic("exact").df) == pytest.approx((86.4503, 86.4503), abs=1e-3)
    assert not model.refit(early.cog).singular
    assert_allclose(model.predict(early), model.fitted, rtol=1e-9)


def test_the_other_results_of_format_2_are_whole(second):
    assert second["bacteria"].caic().caic == pytest.approx(197.4894, abs=2e-3)
    assert second["summary"].coefficients.estimate["Days"] == pytest.approx(10.4673, abs=1e-4)
    assert second["search"].model.caic().caic == pytest.approx(178.1981, abs=1e-3)
    assert second["average"].weights.sum() == pytest.approx(1)


def test_format_3_keeps_an_iterative_fit_and_a_compressed_x():
    third, sleep = (
        pickle.loads((FIXTURES / "format_3.pickle").read_bytes()),
        mc.load_dataset("sleepstudy"),
    )
    probed, wide = third["iterative"], third["compressed"]
    assert (probed.backend, probed.criterion) == ("iterative", pytest.approx(330.8606, abs=1e-3))
    assert probed.caic().caic == pytest.approx(
        probed.update(backend="native").caic().caic, abs=0.05
    )
    assert "Iterative fit" in str(third["summary"])
    assert wide.refit(sleep.Reaction).criterion == pytest.approx(1729.4926, abs=1e-3)
    assert_allclose(wide.predict(sleep), wide.fitted, rtol=1e-9)
    assert third["local"].caic == pytest.approx(197.4894, abs=0.05)


def test_format_4_keeps_residual_structures_structured_terms_and_tensor_products():
    fourth = pickle.loads((FIXTURES / "format_4.pickle").read_bytes())
    for kind in "residuals", "covariances", "tensors":
        recorded = read_record(kind)["models"]
        for name, (model, criterion, caic) in fourth[kind].items():
            assert model.refit(model.fitted + model.residuals()).criterion == pytest.approx(
                criterion
            )
            assert model.caic().caic == pytest.approx(caic, abs=1e-4)
            assert kind == "tensors" or criterion == pytest.approx(recorded[name]["criterion"])
    rats, expected = fourth["residuals"]["rats_both"][0], read_record("residuals")["models"]
    assert rats.residual_parameters["rho"] == pytest.approx(*expected["rats_both"]["correlation"])
    assert rats.simulate(newdata=mc.load_dataset("BodyWeight")).notna().all(axis=None)
    # The summary holds the digits of the processor that stored it, and the model works them out.
    pd.testing.assert_series_equal(
        fourth["summary"].residual_parameters, rats.residual_parameters, rtol=1e-13, atol=0
    )
    assert fourth["search"].history.dispformula.notna().any()


def test_format_5_keeps_zeros_dispersions_links_and_nodes():
    fifth, record = pickle.loads((FIXTURES / "format_5.pickle").read_bytes()), read_record("parts")
    for name in "zinb_dispersion", "hurdle_poisson", "gamma_inverse":
        model, r = fifth[name], record["models"][name]
        found = model.predict(mc.load_dataset(r["data"]), type="response", se_fit=True)
        theirs = r["predictions"]["response"]
        assert_allclose(found.iloc[r["rows"]].T, [theirs["fit"], theirs["se.fit"]], rtol=1e-4)
    assert fifth["cbpp_9"].update().loglik == pytest.approx(
        record["quadrature"]["cbpp_9"]["loglik"]
    )
    zeros = record["models"]["zinb_dispersion"]["zi"]
    assert_allclose(fifth["summary"].zero_coefficients.se, zeros["se"], rtol=1e-4)
    assert fifth["search"].history.ziformula[0] == "~ period"


def test_format_6_keeps_a_search_s_options_and_the_tests_of_smooths():
    sixth = pickle.loads((FIXTURES / "format_6.pickle").read_bytes())
    for name in "backward", "all", "sides":
        table = mc.selective_inference(sixth[name], parm="Days", n_draws=20, seed=0, progress=False)
        assert table.p["Days"] == pytest.approx(sixth["p"][name], rel=1e-2)
    assert sixth["summary"].smooths.p["s(x)"] == pytest.approx(7.97e-4, rel=2e-3)


def test_an_older_search_asks_to_be_run_again(stored):
    with pytest.raises(mc.OptionError, match="stored without its options"):
        mc.selective_inference(stored["search"])


def test_what_is_stored_names_only_public_classes(stored):
    named = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps(stored))).load()
    ours = {(module, name) for module, name in named if not module.startswith("numpy")}
    assert {module for module, _ in ours} == {"lmm", "caic", "stepwise"}
    assert {name for _, name in ours} <= set(mc.__all__)


@pytest.mark.parametrize("number", [1, 2, 3, 4, 5, 6])
def test_a_process_that_has_imported_nothing_can_open_them(number):
    program = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    command = [sys.executable, "-c", program, FIXTURES / f"format_{number}.pickle"]
    assert int(subprocess.run(command, capture_output=True, check=True).stdout) >= 5
