"""Pickling models and results."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from samples import simulate

import mixedcaic as mc
from lmm.engine.factor import cholmod
from lmm.fitted import storage
from lmm.fitted.storage import frames

DATA = simulate().assign(f=lambda d: np.array(list("pqr"))[d.c])
FORMULAS = [
    "y ~ x + (x|a) + (1|b:f)",
    "y ~ poly(x, 2) + scale(z) * f + ns(w, 3) + cut(shift, 3) + offset(-shift) + (f||a)",
    "y ~ s(x) + s(z, bs='cr', by=f) + s(w, bs='ps') + s(shift, bs='trunc') + (1|a)",
    "y ~ s(x, z, k=12)",
    "y ~ x",
]


class PlainOnly(pickle.Unpickler):
    """Refuses any class but numpy's arrays and the few that the format names."""

    NAMED = ("MixedModel", "ConditionalAIC", "StepResult", "ModelAverage")

    def find_class(self, module, name):
        assert module.startswith("numpy") or name in self.NAMED or name.endswith("_problem")
        return super().find_class(module, name)


def reloaded(value):
    return PlainOnly(io.BytesIO(pickle.dumps(value))).load()


@pytest.mark.filterwarnings("ignore::lmm.errors.BoundaryWarning")
@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_loaded_model_gives_every_digit_again(formula, response, family, backend):
    options = {"family": family, "weights": "trials", "backend": backend}
    model = mc.fit_glmer(response + formula[1:], DATA, **options)
    loaded = reloaded(model)
    assert (str(loaded), loaded.backend) == (str(model), backend)
    assert loaded.predict(DATA[:9], se_fit=True).equals(model.predict(DATA[:9], se_fit=True))
    assert loaded.refit(DATA.trials).criterion == model.refit(DATA.trials).criterion
    assert loaded.caic().caic == model.caic().caic


def test_results_are_stored_with_their_models():
    model = mc.fit_lmer("y ~ x + (1|a) + (1|f)", DATA).refit(DATA.z + DATA.a)
    result, search = model.caic(), mc.step_caic(model, n_best=2)
    average = mc.model_average({"all": model, "best": search.model})
    assert [str(x) for x in reloaded([result, search, average])] == list(
        map(str, [result, search, average])
    )
    assert reloaded(result).reduced_model.fitted.equals(result.reduced_model.fitted)
    assert reloaded(search).history.equals(search.history)
    assert reloaded(average).predict(DATA).equals(average.predict(DATA))
    assert mc.step_caic(reloaded(model), direction="both", group_candidates="b").caic <= search.caic


def test_a_model_from_cholmod_loads_without_it(backend, monkeypatch):
    model = mc.fit_lmer(FORMULAS[0], DATA, backend=backend)
    stored, expected = pickle.dumps(model), model.caic().caic
    monkeypatch.setattr(cholmod, "library", lambda: None)
    loaded = pickle.loads(stored)
    assert (loaded.backend, loaded.caic().caic) == ("native", pytest.approx(expected))


def test_a_later_format_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(storage, "FORMAT", 99)
        stored = pickle.dumps(mc.fit_lmer("y ~ x", DATA))
    with pytest.raises(mc.MixedCaicError, match=r"format 99.*upgrade"):
        pickle.loads(stored)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 11, 2, name="r"),
        pd.Index(["k", "k", "j"]),
        pd.Index([("a", 1), None, 2.5], tupleize_cols=False),
        pd.CategoricalIndex(["u", "v", "u"]),
        pd.MultiIndex.from_arrays([[1, 1, 2], ["a", "b", "a"]], names=["p", None]),
        pd.DatetimeIndex(["2020-01-01", "2020-03-01", None], tz="UTC"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_every_kind_of_column_and_index_comes_back(index):
    numbers, words = [1, None, 3], ["a", None, "b"]
    columns = [pd.Series(numbers, dtype=t) for t in (float, "Int8", "Float32", "int64[pyarrow]")]
    columns += [pd.Series(words, dtype=t) for t in (None, object, "string", "category")]
    columns += [pd.Series([True, None, False], dtype="boolean"), pd.cut(pd.Series(numbers), 2)]
    columns += [pd.Series(pd.to_datetime(["2020-01-01", None, "2021-01-01"]))]
    frame = pd.concat(columns, axis=1).set_axis(index).rename(columns={1: 0, 2: "x"})
    pd.testing.assert_frame_equal(frames.decode(frames.encode(frame)), frame)


def test_a_refit_that_leaves_rows_without_trials_is_stored_whole():
    model = mc.fit_glmer("cbind(successes, trials) ~ x + (x|a)", DATA, family="binomial")
    refitted = model.refit(DATA[["successes", "trials"]].mask(DATA.x > 1, 0, axis=0))
    assert str(reloaded(refitted)) == str(refitted)
