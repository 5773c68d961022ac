"""Searches over the zero and dispersion parts."""

import pytest

import mixedcaic as mc
from benchmarks.accuracy.local_problems import Simulated

pytestmark = pytest.mark.filterwarnings("ignore::mixedcaic.SelectionWarning")


def moves_of(result, step):
    return set(result.history.move[result.history.step == step])


def test_terms_leave_each_part_one_at_a_time():
    data = Simulated("truncated_nbinom2", "one", 600, 30, intercept=2, zeros=0, shape=4).data()
    options = {"family": "truncated_nbinom2", "ziformula": "~ z * t", "dispformula": "~ t"}
    result = mc.step_caic(mc.fit_glmer("y ~ x", data, **options))
    assert moves_of(result, 1) == {"drop x", "drop z:t from ziformula", "drop t from dispformula"}
    simpler = [
        mc.fit_glmer("y ~ x", data, **options | {"ziformula": z}).aic for z in ("~ z", "~ 1")
    ]
    assert "z" in result.model.ziformula
    assert result.caic == pytest.approx(result.model.aic)
    assert result.caic <= min(simpler)
    assert result.history.failure.isna().all()


def test_zero_inflation_is_found_from_a_poisson_start():
    data = Simulated("poisson", "one", 300, 20, intercept=2, zeros=-0.5).data()
    start = mc.fit_glmer("y ~ x + (1|g)", data)
    result = mc.step_caic(start, direction="forward", zero_candidates=["z"])
    assert moves_of(result, 1) == {"add ziformula ~ 1", "use ziformula ~ z"}
    assert result.model.ziformula == "~ z"
    assert result.caic == pytest.approx(start.update(ziformula="~ z").caic().caic, abs=1e-3)


def test_a_search_keeps_its_family_past_a_model_without_overdispersion():
    data = Simulated("binomial", "one", 200, 10, trials=6, intercept=-0.5).data()
    result = mc.step_caic(mc.fit_glmer("y ~ x + z + (1|g)", data, family="nbinom1"))
    assert result.model.family == "nbinom1"
    assert result.history.reduced_formula[0].endswith("family='poisson'")
    first = result.history[result.history.step == 1].set_index("move")
    plain = mc.fit_glmer("y ~ x + z", data, family="nbinom1")
    assert first.caic["drop (1 | g)"] == pytest.approx(plain.caic().caic)


def test_candidates_must_suit_the_family():
    start = mc.fit_glmer("y ~ x", Simulated("poisson", "one", 60, 6).data())
    with pytest.raises(mc.OptionError, match="dispersion_candidates are for families with a"):
        mc.step_caic(start, dispersion_candidates=["~ z"])
